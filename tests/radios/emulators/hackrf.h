// A HackRF One. The requests are those of libhackrf's hackrf.c, and their effects the firmware's.
#pragma once

#include <cstring>

#include "cable.h"
#include "usb_device.h"

class HackRf : public libusb_device {
public:
    explicit HackRf(const std::string &serial) : libusb_device(serial, 0x1D50, 0x6089) {}

    const char *manufacturer() const override { return "Great Scott Gadgets"; }

    int control(const ControlRequest &request) override {
        enum { SET_MODE = 1, CLOCK_CHIP_READ = 5, SET_RATE = 6, BOARD_ID = 14, VERSION = 15,
               SET_FREQUENCY = 16, SET_AMPLIFIER = 17, SERIAL = 18, SET_LNA = 19, SET_VGA = 20,
               SET_TX_VGA = 21 };
        auto *words = reinterpret_cast<uint32_t *>(request.data);
        switch (request.code) {
        case SET_MODE: set_mode(Mode(request.value)); break;
        case CLOCK_CHIP_READ: request.data[0] = 0x51; break;  // on its own crystal
        case SET_RATE: rate_hz = double(words[0]) / words[1]; break;
        case BOARD_ID: request.data[0] = 2; break;
        case VERSION: return snprintf(reinterpret_cast<char *>(request.data), request.length, "1");
        case SET_FREQUENCY: frequency_hz = 1e6 * words[0] + words[1]; break;
        case SET_AMPLIFIER: amplifier_db = request.value ? 14 : 0; break;
        case SET_LNA: lna_db = request.index, request.data[0] = true; break;
        case SET_VGA: vga_db = request.index, request.data[0] = true; break;
        case SET_TX_VGA: tx_vga_db = request.index, request.data[0] = true; break;
        case SERIAL:  // two words for the chip's type, and four for its number
            memset(request.data, 0, request.length);
            for (int n = 0; n < 4; n++) words[2 + n] = stoul(serial.substr(8 * n, 8), nullptr, 16);
        }
        if (request.code == SET_AMPLIFIER || request.code == SET_TX_VGA || request.code == SET_MODE)
            bench::note(serial, "tx_gain", tx_gain_db());
        if (request.code == SET_AMPLIFIER) bench::note(serial, "amplifier", amplifier_db);
        return request.length;
    }

    void advance() override {
        const uint8_t endpoint = mode == TRANSMIT ? TX_DATA : RX_DATA;
        while (libusb_transfer *transfer = mode == OFF ? nullptr : oldest(endpoint)) {
            const size_t count = transfer->length / 2;
            if (bench::now_s() < streamed_until_s + count / rate_hz) return;
            streamed_until_s += count / rate_hz;
            auto *parts = reinterpret_cast<int8_t *>(transfer->buffer);
            mode == TRANSMIT ? transmit(parts, count) : receive(parts, count);
            complete(endpoint, transfer->length);
        }
    }

private:
    enum Mode { OFF, RECEIVE, TRANSMIT };
    enum Endpoint { TX_DATA = 0x02, RX_DATA = 0x81 };
    static constexpr double MOST_TX_GAIN_DB = 61, SENSITIVITY_DB = 14;

    double tx_gain_db() const { return tx_vga_db + amplifier_db; }

    void set_mode(Mode wanted) {
        // rf_path.c, rf_path_set_direction: switching off also switches the amplifier off.
        if (wanted == OFF) amplifier_db = 0;
        if (wanted == RECEIVE) antenna.start_listening();
        mode = wanted;
        streamed_until_s = bench::now_s();
    }

    void transmit(const int8_t *parts, size_t count) {
        if (std::all_of(parts, parts + 2 * count, [](int8_t part) { return part == 0; })) return;
        cable::Samples samples(count);
        for (size_t n = 0; n < count; n++) samples[n] = {parts[2 * n] / 128.f, parts[2 * n + 1] / 128.f};
        bench::note(serial, "samples", tx_gain_db(), frequency_hz);
        cable::send({frequency_hz, tx_gain_db() - MOST_TX_GAIN_DB}, samples);
    }

    void receive(int8_t *parts, size_t count) {
        const double gain_db = lna_db + vga_db + amplifier_db;
        bench::note(serial, "rx_gain", gain_db, frequency_hz);
        for (const auto sample : antenna.receive(count, {rate_hz, frequency_hz, gain_db + SENSITIVITY_DB})) {
            *parts++ = cable::quantised(sample.real(), 8);
            *parts++ = cable::quantised(sample.imag(), 8);
        }
    }

    Mode mode = OFF;
    int lna_db = 0, vga_db = 0, tx_vga_db = 0, amplifier_db = 0;
    double rate_hz = 10e6, frequency_hz = 0, streamed_until_s = 0;
    cable::Receiver antenna{-48};
};
