// Takes the place of librtlsdr beneath SoapyRTLSDR, with one dongle that has an R820T tuner.
// It follows librtlsdr.c and tuner_r82xx.c.
#pragma once

#include <atomic>
#include <cstring>
#include <rtl-sdr.h>

#include "cable.h"

struct rtlsdr_dev {
    std::string serial;
    uint32_t frequency_hz = 0, rate_hz = 2048000;
    int gain_tenths_db = 0, correction_ppm = 0;
    std::atomic<bool> is_streaming{false};
};

namespace dongle {

constexpr double SENSITIVITY_DB = 10;
constexpr int GAINS_TENTHS_DB[] = {0,   9,   14,  27,  37,  77,  87,  125, 144, 157,
                                   166, 197, 207, 229, 254, 280, 297, 328, 338, 364,
                                   372, 386, 402, 421, 434, 439, 445, 480, 496};

inline std::string serial() { return bench::serials_of("rtlsdr").at(0); }

}  // namespace dongle

extern "C" {

uint32_t rtlsdr_get_device_count() {
    return bench::is("unplugged") ? 0 : bench::serials_of("rtlsdr").size();
}
const char *rtlsdr_get_device_name(uint32_t) { return "Generic RTL2832U OEM"; }

// It opens the device to read them.
int rtlsdr_get_device_usb_strings(uint32_t, char *manufacturer, char *product, char *serial) {
    if (bench::is("forbidden")) return -3;
    strcpy(manufacturer, "Realtek");
    strcpy(product, "RTL2838UHIDIR");
    strcpy(serial, dongle::serial().c_str());
    return 0;
}
int rtlsdr_get_index_by_serial(const char *serial) {
    return rtlsdr_get_device_count() && serial == dongle::serial() ? 0 : -3;
}

int rtlsdr_open(rtlsdr_dev **device, uint32_t) {
    if (bench::is("forbidden")) return -3;
    *device = new rtlsdr_dev{dongle::serial()};
    return 0;
}
int rtlsdr_close(rtlsdr_dev *device) {
    delete device;
    return 0;
}

rtlsdr_tuner rtlsdr_get_tuner_type(rtlsdr_dev *) { return RTLSDR_TUNER_R820T; }
int rtlsdr_set_tuner_gain_mode(rtlsdr_dev *, int) { return 0; }
int rtlsdr_set_tuner_bandwidth(rtlsdr_dev *, uint32_t) { return 0; }
int rtlsdr_reset_buffer(rtlsdr_dev *) { return 0; }

int rtlsdr_get_tuner_gains(rtlsdr_dev *, int *gains) {
    if (gains) memcpy(gains, dongle::GAINS_TENTHS_DB, sizeof dongle::GAINS_TENTHS_DB);
    return std::size(dongle::GAINS_TENTHS_DB);
}
int rtlsdr_get_tuner_gain(rtlsdr_dev *device) { return device->gain_tenths_db; }

// r82xx_set_gain adds steps until the gain is at least what was asked for.
int rtlsdr_set_tuner_gain(rtlsdr_dev *device, int tenths_db) {
    const auto &steps = dongle::GAINS_TENTHS_DB;
    device->gain_tenths_db = *std::lower_bound(std::begin(steps), std::end(steps) - 1, tenths_db);
    return 0;
}

int rtlsdr_set_center_freq(rtlsdr_dev *device, uint32_t hz) {
    device->frequency_hz = hz;
    return 0;
}
uint32_t rtlsdr_get_center_freq(rtlsdr_dev *device) { return device->frequency_hz; }

int rtlsdr_set_freq_correction(rtlsdr_dev *device, int ppm) {
    if (ppm == device->correction_ppm) return -2;
    bench::note(device->serial, "correction", device->correction_ppm = ppm);
    return 0;
}
int rtlsdr_get_freq_correction(rtlsdr_dev *device) { return device->correction_ppm; }

int rtlsdr_set_sample_rate(rtlsdr_dev *device, uint32_t hz) {
    const bool can_resample = (hz > 225000 && hz <= 300000) || (hz > 900000 && hz <= 3200000);
    if (!can_resample) return -EINVAL;
    device->rate_hz = hz;
    return 0;
}
uint32_t rtlsdr_get_sample_rate(rtlsdr_dev *device) { return device->rate_hz; }

// Returns when it is cancelled, or when the device is gone.
int rtlsdr_read_async(rtlsdr_dev *device, rtlsdr_read_async_cb_t callback, void *context, uint32_t,
                      uint32_t buffer_bytes) {
    cable::Receiver antenna(-45);
    antenna.start_listening();
    device->is_streaming = true;
    bench::note(device->serial, "rx_start");
    const size_t count = buffer_bytes / 2;
    double streamed_until_s = bench::now_s();
    while (device->is_streaming && !bench::is("unplugged")) {
        if (bench::now_s() < streamed_until_s + double(count) / device->rate_hz) {
            usleep(2000);
            continue;
        }
        streamed_until_s += double(count) / device->rate_hz;
        const double gain_db = device->gain_tenths_db / 10.0, hz = device->frequency_hz;
        bench::note(device->serial, "rx_gain", gain_db, hz);
        std::vector<uint8_t> bytes;
        const cable::Tuning tuning{double(device->rate_hz), hz, gain_db + dongle::SENSITIVITY_DB};
        for (const auto sample : antenna.receive(count, tuning)) {
            bytes.push_back(128 + cable::quantised(sample.real(), 8));
            bytes.push_back(128 + cable::quantised(sample.imag(), 8));
        }
        callback(bytes.data(), bytes.size(), context);
    }
    return 0;
}

// As in librtlsdr, it does nothing to a stream that has yet to start.
int rtlsdr_cancel_async(rtlsdr_dev *device) { return device->is_streaming.exchange(false) ? 0 : -2; }

}
