// A radio as libusb.h sees it.
#pragma once

#include <deque>
#include <libusb-1.0/libusb.h>
#include <map>

#include "bench.h"

struct ControlRequest {
    uint8_t code;
    uint16_t value, index;
    uint8_t *data;
    uint16_t length;
};

// libusb leaves this type opaque, so the radios can derive from it.
struct libusb_device {
    libusb_device(std::string serial, uint16_t vendor, uint16_t product)
        : serial(std::move(serial)), vendor(vendor), product(product) {}
    virtual ~libusb_device() = default;

    virtual const char *manufacturer() const = 0;
    // Returns the number of bytes that were transferred.
    virtual int control(const ControlRequest &request) = 0;
    // Completes the transfers that are due.
    virtual void advance() = 0;

    // Reports the oldest transfer of an endpoint as done.
    void complete(uint8_t endpoint, int length) {
        finish(waiting[endpoint].front(), LIBUSB_TRANSFER_COMPLETED, length);
        waiting[endpoint].pop_front();
    }
    void finish(libusb_transfer *transfer, libusb_transfer_status status, int length = 0) {
        transfer->status = status;
        transfer->actual_length = length;
        finished.push_back(transfer);
    }
    libusb_transfer *oldest(uint8_t endpoint) {
        return waiting[endpoint].empty() ? nullptr : waiting[endpoint].front();
    }

    const std::string serial;
    const uint16_t vendor, product;
    std::map<uint8_t, std::deque<libusb_transfer *>> waiting;  // by endpoint
    std::vector<libusb_transfer *> finished;                   // whose callbacks are still to run
    bool is_gone = false;
    int claims = 0, claim_file = -1;
};
