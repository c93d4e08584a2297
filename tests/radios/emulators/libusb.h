// Takes the place of libusb, so that libuhd and libhackrf reach the emulated radios and no others.
#pragma once

#include <condition_variable>
#include <mutex>
#include <sys/file.h>

#include "b210.h"
#include "hackrf.h"

struct libusb_device_handle {
    libusb_device *device;
};

namespace bus {

using Lock = std::lock_guard<std::recursive_mutex>;
inline std::recursive_mutex &mutex = *new std::recursive_mutex;  // drivers' threads outlive statics
inline auto &devices = *new std::vector<libusb_device *>;
inline auto &submitted = *new std::condition_variable_any;

// A radio that is plugged in again is a new device. The old one stays, as handles point to it.
template <class Radio> void plug_in(const std::string &make) {
    for (const auto &serial : bench::serials_of(make)) {
        const auto is_it = [&](auto *device) { return device->serial == serial && !device->is_gone; };
        if (std::none_of(devices.begin(), devices.end(), is_it)) devices.push_back(new Radio(serial));
    }
}

inline void advance(libusb_device &device) {
    device.is_gone |= bench::is("unplugged");
    if (!device.is_gone) return device.advance();
    for (auto &[endpoint, transfers] : device.waiting)
        for (; !transfers.empty(); transfers.pop_front())
            device.finish(transfers.front(), LIBUSB_TRANSFER_NO_DEVICE);
}

// As in libusb, callbacks run only in a thread that handles events. Returns whether any ran.
inline bool run_callbacks() {
    std::vector<libusb_transfer *> finished;
    {
        Lock lock(mutex);
        for (auto *device : devices) {
            advance(*device);
            finished.insert(finished.end(), device->finished.begin(), device->finished.end());
            device->finished.clear();
        }
    }
    for (auto *transfer : finished) transfer->callback(transfer);
    return !finished.empty();
}

}  // namespace bus

extern "C" {

int libusb_init(libusb_context **context) {
    if (context) *context = reinterpret_cast<libusb_context *>(&bus::devices);
    return 0;
}
void libusb_exit(libusb_context *) {}
int libusb_set_option(libusb_context *, libusb_option, ...) { return 0; }

ssize_t libusb_get_device_list(libusb_context *, libusb_device ***list) {
    bus::Lock lock(bus::mutex);
    const bool is_unplugged = bench::is("unplugged");
    if (!is_unplugged) bus::plug_in<B210>("b210"), bus::plug_in<HackRf>("hackrf");
    *list = new libusb_device *[bus::devices.size() + 1]();
    const auto is_there = [&](auto *device) { return !is_unplugged && !device->is_gone; };
    return std::copy_if(bus::devices.begin(), bus::devices.end(), *list, is_there) - *list;
}
void libusb_free_device_list(libusb_device **list, int) { delete[] list; }
libusb_device *libusb_ref_device(libusb_device *device) { return device; }
void libusb_unref_device(libusb_device *) {}
libusb_device *libusb_get_device(libusb_device_handle *handle) { return handle->device; }

enum StringIndex { MANUFACTURER = 1, PRODUCT, SERIAL_NUMBER };

int libusb_get_device_descriptor(libusb_device *device, libusb_device_descriptor *descriptor) {
    *descriptor = {};
    descriptor->idVendor = device->vendor;
    descriptor->idProduct = device->product;
    descriptor->bcdDevice = 0x0106;  // libhackrf takes it for the version of the firmware's API
    descriptor->iManufacturer = MANUFACTURER;
    descriptor->iProduct = PRODUCT;
    descriptor->iSerialNumber = SERIAL_NUMBER;
    return 0;
}
int libusb_get_string_descriptor_ascii(libusb_device_handle *handle, uint8_t index,
                                       unsigned char *text, int room) {
    const auto *device = handle->device;
    const char *value = index == SERIAL_NUMBER ? device->serial.c_str() : device->manufacturer();
    return snprintf(reinterpret_cast<char *>(text), room, "%s", value);
}
int libusb_get_active_config_descriptor(libusb_device *, libusb_config_descriptor **descriptor) {
    static libusb_config_descriptor without_interfaces{};
    *descriptor = &without_interfaces;
    return 0;
}
void libusb_free_config_descriptor(libusb_config_descriptor *) {}
int libusb_get_configuration(libusb_device_handle *, int *configuration) {
    *configuration = 1;
    return 0;
}

int libusb_open(libusb_device *device, libusb_device_handle **handle) {
    if (bench::is("forbidden")) return LIBUSB_ERROR_ACCESS;
    *handle = new libusb_device_handle{device};
    return 0;
}
void libusb_close(libusb_device_handle *) {}
int libusb_clear_halt(libusb_device_handle *, unsigned char) { return 0; }
int libusb_reset_device(libusb_device_handle *) { return 0; }

// A lock on a file ends with its process, as the kernel's claim does.
int libusb_claim_interface(libusb_device_handle *handle, int) {
    bus::Lock lock(bus::mutex);
    libusb_device &device = *handle->device;
    if (device.claims == 0) {
        device.claim_file = open(bench::path(device.serial + ".journal").c_str(), O_RDONLY | O_CLOEXEC);
        if (flock(device.claim_file, LOCK_EX | LOCK_NB) != 0) {
            close(device.claim_file);
            return LIBUSB_ERROR_BUSY;
        }
    }
    device.claims++;
    return 0;
}
int libusb_release_interface(libusb_device_handle *handle, int) {
    bus::Lock lock(bus::mutex);
    libusb_device &device = *handle->device;
    if (device.claims > 0 && --device.claims == 0) close(device.claim_file);
    return 0;
}

int libusb_control_transfer(libusb_device_handle *handle, uint8_t, uint8_t code, uint16_t value,
                            uint16_t index, unsigned char *data, uint16_t length, unsigned) {
    bus::Lock lock(bus::mutex);
    if (handle->device->is_gone) return LIBUSB_ERROR_NO_DEVICE;
    return handle->device->control({code, value, index, data, length});
}

// UHD uses it only to empty an endpoint.
int libusb_bulk_transfer(libusb_device_handle *, unsigned char, unsigned char *, int,
                         int *transferred, unsigned) {
    *transferred = 0;
    return LIBUSB_ERROR_TIMEOUT;
}

libusb_transfer *libusb_alloc_transfer(int) {
    return static_cast<libusb_transfer *>(calloc(1, sizeof(libusb_transfer)));
}
void libusb_free_transfer(libusb_transfer *transfer) { free(transfer); }

int libusb_submit_transfer(libusb_transfer *transfer) {
    bus::Lock lock(bus::mutex);
    libusb_device &device = *transfer->dev_handle->device;
    if (device.is_gone) return LIBUSB_ERROR_NO_DEVICE;
    device.waiting[transfer->endpoint].push_back(transfer);
    bus::submitted.notify_all();
    return 0;
}

int libusb_cancel_transfer(libusb_transfer *transfer) {
    bus::Lock lock(bus::mutex);
    if (!transfer->dev_handle) return LIBUSB_ERROR_NOT_FOUND;
    libusb_device &device = *transfer->dev_handle->device;
    auto &waiting = device.waiting[transfer->endpoint];
    const auto found = std::find(waiting.begin(), waiting.end(), transfer);
    if (found == waiting.end()) return LIBUSB_ERROR_NOT_FOUND;
    waiting.erase(found);
    device.finish(transfer, LIBUSB_TRANSFER_CANCELLED);
    return 0;
}

// It may return before its time, and both libraries call it again at once.
int libusb_handle_events_timeout(libusb_context *, timeval *) {
    if (bus::run_callbacks()) return 0;
    std::unique_lock lock(bus::mutex);
    bus::submitted.wait_for(lock, std::chrono::milliseconds(1));
    return 0;
}
void libusb_interrupt_event_handler(libusb_context *) {}

}
