// The registers of a B210's transceiver, as far as UHD's ad9361_device.cpp waits for them or sets
// what reaches the cable.
#pragma once

#include <algorithm>
#include <cstdint>

class Ad9361 {
public:
    static constexpr double MOST_TX_GAIN_DB = 89.75;
    // The last of the writes in set_gain, and in _setup_rates.
    static constexpr int TX1_ATTENUATION_HIGH = 0x074, TX2_ATTENUATION_HIGH = 0x076;
    static constexpr int BBPLL_DIVIDER = 0x00A;

    Ad9361() {
        // _setup_adc divides by what the filter's calibration leaves here.
        registers[0x1E6] = 0x01;
        registers[0x1EC] = 0x30;
    }

    void write(int address, uint8_t value) { registers[address] = value; }

    // Every loop locks, and every calibration ends, at once.
    uint8_t read(int address) const {
        switch (address) {
        case 0x037: return 0x0A;                           // product and revision
        case 0x05E: return 0x80;                           // the baseband PLL is locked
        case 0x244: case 0x284: return 0x80;               // the charge pumps are calibrated
        case 0x247: case 0x287: return 0x02;               // the synthesisers are locked
        case 0x016: return 0x00;                           // no calibration is running
        case 0x00C: return 0x02;                           // a temperature is ready
        case 0x00E: return 40;                             // that temperature
        case 0x017: return state();
        default: return registers[address];
        }
    }

    // Chain 0 is the chip's TX1 and RX1.
    double tx_gain_db(int chain) const {
        return MOST_TX_GAIN_DB - 0.25 * little_endian(chain ? 0x075 : 0x073, 2);
    }
    double rx_gain_db(int chain) const { return registers[chain ? 0x10C : 0x109]; }

    double rx_lo_hz() const { return lo_hz(0x231, registers[0x005] & 0x0F); }
    double tx_lo_hz() const { return lo_hz(0x271, registers[0x005] >> 4); }

    // The rate of the samples to the FPGA, after _tune_bbvco and _setup_rates. 0 before those.
    double clock_hz() const {
        const double fraction = registers[0x041] << 16 | registers[0x042] << 8 | registers[0x043];
        const double vco_hz = 40e6 * (registers[0x044] + fraction / 2088960);
        const int filters = registers[0x003];
        const int third = 1 + (filters >> 4 & 3), second = filters & 8 ? 2 : 1;
        const int first = filters & 4 ? 2 : 1, fir = 1 << std::max((filters & 3) - 1, 0);
        return vco_hz / (1 << (registers[BBPLL_DIVIDER] & 7)) / (third * second * first * fir);
    }

private:
    uint8_t state() const {
        constexpr uint8_t SLEEP = 0x0, ALERT = 0x5, FDD = 0xA;
        const uint8_t wanted = registers[0x014];
        return wanted & 0x20 ? FDD : wanted & 0x05 ? ALERT : SLEEP;
    }

    uint32_t little_endian(int address, int bytes) const {
        return bytes ? registers[address] | little_endian(address + 1, bytes - 1) << 8 : 0;
    }

    // As _tune_helper sets a synthesiser: two bytes for the integer, then three for the fraction.
    double lo_hz(int address, int divider) const {
        const double ratio =
            (little_endian(address, 2) & 0x7FF) + little_endian(address + 2, 3) / 8388593.0;
        return 80e6 * ratio / (2 << divider);
    }

    uint8_t registers[1024] = {};
};
