// A USRP B210 whose firmware is loaded. The files named are UHD's, in host/lib/usrp and in the FPGA.
#pragma once

#include <cstring>

#include "ad9361.h"
#include "cable.h"
#include "usb_device.h"

class B210 : public libusb_device {
public:
    explicit B210(const std::string &serial) : libusb_device(serial, 0x2500, 0x0020) {}

    // b200_impl.cpp tells by this whether it must load the firmware.
    const char *manufacturer() const override { return "Ettus Research LLC"; }

    // The USB controller's requests, from b200/b200_iface.cpp.
    int control(const ControlRequest &request) override {
        enum { FPGA_START = 0x02, FPGA_DATA = 0x12, GET_COMPAT = 0x15, SET_FPGA_HASH = 0x1C,
               GET_FPGA_HASH = 0x1D, FPGA_CONFIG = 0x55, GPIF_RESET = 0x72, GET_USB = 0x80,
               GET_STATUS = 0x83, EEPROM_READ = 0xBB };
        switch (request.code) {
        case GET_COMPAT: request.data[0] = 8, request.data[1] = 0; break;
        case GET_USB: request.data[0] = bench::is("usb2") ? 2 : 3; break;
        case GET_STATUS: request.data[0] = controller_state; break;
        case SET_FPGA_HASH: memcpy(&fpga_hash, request.data, sizeof fpga_hash); break;
        case GET_FPGA_HASH: memcpy(request.data, &fpga_hash, sizeof fpga_hash); break;
        case FPGA_CONFIG: controller_state = FPGA_READY; break;
        case FPGA_START: controller_state = CONFIGURING_FPGA; break;
        case FPGA_DATA: controller_state = RUNNING; break;
        case GPIF_RESET: responses.clear(), is_receiving = false; break;
        case EEPROM_READ: read_eeprom(request); break;
        }
        return request.length;
    }

    void advance() override {
        while (const auto *transfer = oldest(COMMANDS)) {
            obey(words_of(transfer));
            complete(COMMANDS, transfer->length);
        }
        while (oldest(TX_DATA) && bench::now_s() > busy_until_s) {
            transmit(words_of(oldest(TX_DATA)));
            complete(TX_DATA, oldest(TX_DATA)->length);
        }
        for (; !responses.empty() && oldest(RESPONSES); responses.pop_front())
            deliver(RESPONSES, responses.front());
        while (is_receiving && oldest(RX_DATA) && ticks() >= rx_tick + packet_ticks()) receive();
    }

private:
    using Packet = std::vector<uint32_t>;

    enum Endpoint { TX_DATA = 0x02, COMMANDS = 0x04, RX_DATA = 0x86, RESPONSES = 0x88 };
    enum ControllerState { FPGA_READY = 1, CONFIGURING_FPGA = 2, RUNNING = 4 };
    // b200/b200_impl.hpp. The answer to a stream has the two halves of its id swapped.
    enum StreamId { SECOND_RADIO_CONTROL = 0x20, CORE_CONTROL = 0x40, SECOND_RADIO_TX = 0x60 };
    // b200/b200_regs.hpp, with the offsets of the files in cores/.
    enum Register { SPI_CONTROL = 9, SPI_DATA = 10, TEST = 21, CODEC_IDLE = 22, READBACK = 32,
                    SYNC = 48, RX_COMMAND = 96, RX_TIME_LOW = 98, RX_PACKET_SAMPLES = 100,
                    RX_STREAM_ID = 101, TIME_HIGH = 128, TIME_LOW = 129, RX_SHIFT = 144,
                    RX_DECIMATION = 146, TX_SHIFT = 184, TX_INTERPOLATION = 186 };
    // The first word of a packet, from transport/vrt_if_packet.cpp.
    static constexpr uint32_t IS_CONTEXT = 1u << 31, HAS_TIME = 1 << 29, ENDS_BURST = 1 << 28;
    // include/uhd/types/metadata.hpp
    static constexpr uint64_t TX_TIME_ERROR = 0x8, RX_OVERFLOW = 0x8;
    static constexpr double TX_FIFO_SAMPLES = 8192;

    static uint32_t *words_of(const libusb_transfer *transfer) {
        return reinterpret_cast<uint32_t *>(transfer->buffer);
    }
    static uint32_t *payload_of(uint32_t *packet) { return packet + (packet[0] & HAS_TIME ? 4 : 2); }

    static Packet packet(uint32_t flags, uint32_t number, uint32_t id, uint64_t tick, Packet body) {
        const uint32_t bytes = 4 * (4 + body.size());
        const uint32_t first = flags | HAS_TIME | (number & 0xFFF) << 16 | bytes;
        body.insert(body.begin(), {first, id, uint32_t(tick >> 32), uint32_t(tick)});
        return body;
    }
    static Packet context(uint32_t number, uint32_t id, uint64_t tick, uint64_t value) {
        return packet(IS_CONTEXT, number, id, tick, {uint32_t(value >> 32), uint32_t(value)});
    }
    void deliver(Endpoint endpoint, const Packet &words) {
        std::copy(words.begin(), words.end(), words_of(oldest(endpoint)));
        complete(endpoint, 4 * words.size());
    }

    // b200/b200_mb_eeprom.cpp: a signature first, and the board's data in another read.
    void read_eeprom(const ControlRequest &request) const {
        memset(request.data, 0, request.length);
        if (request.index == 0) {
            const uint32_t first_layout = 0xB2145943;
            memcpy(request.data, &first_layout, sizeof first_layout);
            return;
        }
        constexpr int REVISION = 0, PRODUCT = 2, SERIAL = 27;
        request.data[REVISION] = 4;
        request.data[PRODUCT] = 2;
        memcpy(request.data + SERIAL, serial.data(), serial.size());
    }

    double ticks() const { return tick_then + (bench::now_s() - then_s) * clock_hz; }
    void set_ticks(double tick) { tick_then = tick, then_s = bench::now_s(); }

    // cores/rx_dsp_core_3000.cpp and tx_dsp_core_3000.cpp: a CIC filter, and two half-band filters.
    static int rate_ratio(uint32_t word) {
        return std::max(word & 0xFF, 1u) * (word & 0x100 ? 2 : 1) * (word & 0x200 ? 2 : 1);
    }
    double shift_hz(uint32_t word) const { return int32_t(word) / 4294967296.0 * clock_hz; }

    // b200_impl.cpp: the board's side A is the transceiver's second chain.
    static int chain_of(int radio) { return 1 - radio; }

    // b200/b200_radio_ctrl_core.cpp: each command writes one register, and each is answered.
    void obey(uint32_t *command) {
        const uint32_t id = command[1], address = payload_of(command)[0] & 0xFF;
        const uint32_t value = payload_of(command)[1];
        const uint64_t answer = id == CORE_CONTROL
                                    ? write_core(address, value)
                                    : write_radio(id == SECOND_RADIO_CONTROL, address, value);
        responses.push_back(context(command[0] >> 16, id << 16, 0, answer));
    }

    uint64_t write_core(uint32_t address, uint32_t value) {
        core[address] = value;
        const bool selects_transceiver = core[SPI_CONTROL] & 1;
        if (address == SPI_DATA && selects_transceiver) talk_to_transceiver(value >> 8);
        if (address == SYNC && value & 4)
            set_ticks(uint64_t(radios[0][TIME_HIGH]) << 32 | radios[0][TIME_LOW]);
        if (address != READBACK) return 0;
        constexpr uint64_t SIGNATURE_AND_VERSION = 0xACE0BA5E'0010'0000;
        constexpr uint64_t TWO_RADIOS_NO_GPSDO = 0x0283ull << 32, BOTH_LOS_LOCKED = 3;
        switch (value) {
        case 0: return SIGNATURE_AND_VERSION;
        case 1: return spi_answer;
        case 2: return TWO_RADIOS_NO_GPSDO | !bench::is("no-reference");
        default: return BOTH_LOS_LOCKED;
        }
    }

    // common/ad9361_ctrl.cpp: a bit for writing, the address, and the value.
    void talk_to_transceiver(uint32_t word) {
        const int address = word >> 8 & 0x3FF;
        if (!(word & 1 << 23)) {
            spi_answer = transceiver.read(address);
            return;
        }
        transceiver.write(address, word & 0xFF);
        if (address == Ad9361::BBPLL_DIVIDER && transceiver.clock_hz() > 0) {
            set_ticks(ticks());
            clock_hz = transceiver.clock_hz();
        }
        if (address == Ad9361::TX1_ATTENUATION_HIGH || address == Ad9361::TX2_ATTENUATION_HIGH)
            bench::note(serial, "tx_gain",
                        std::max(transceiver.tx_gain_db(0), transceiver.tx_gain_db(1)));
    }

    uint64_t write_radio(int radio, uint32_t address, uint32_t value) {
        uint32_t *registers = radios[radio];
        registers[address] = value;
        if (address == RX_STREAM_ID) rx_number = 0;
        if (address == RX_TIME_LOW) command_receiver(radio);
        if (address != READBACK) return 0;
        switch (value) {
        case 0: return registers[TEST];
        case 1: return ticks();
        case 3: return registers[CODEC_IDLE] * 0x1'0000'0001ull;  // the interface's loopback test
        default: return 0;
        }
    }

    // cores/rx_vita_core_3000.cpp: writing the low word of the time issues the command.
    void command_receiver(int radio) {
        constexpr uint32_t STOP = 1 << 28;
        is_stopping = radios[radio][RX_COMMAND] & STOP;
        if (is_stopping || is_receiving) return;
        is_receiving = true;
        rx_radio = radio;
        rx_tick = ticks();
        antenna.start_listening();
        bench::note(serial, "rx_start", rx_tuning().gain_db, rx_tuning().frequency_hz);
    }

    cable::Tuning rx_tuning() const {
        const uint32_t *registers = radios[rx_radio];
        return {clock_hz / rate_ratio(registers[RX_DECIMATION]),
                transceiver.rx_lo_hz() - shift_hz(registers[RX_SHIFT]),
                transceiver.rx_gain_db(chain_of(rx_radio))};
    }
    uint64_t packet_ticks() const {
        return radios[rx_radio][RX_PACKET_SAMPLES] * rate_ratio(radios[rx_radio][RX_DECIMATION]);
    }

    // new_rx_control.v: an overflow ends the stream, and the last packet after a stop ends a burst.
    // A real one overflows whenever its host is late. This one waits, unless a test asks.
    void receive() {
        const uint32_t id = radios[rx_radio][RX_STREAM_ID];
        if (bench::happens("overflow")) {
            is_receiving = false;
            return deliver(RX_DATA, context(rx_number, id, rx_tick, RX_OVERFLOW << 32));
        }
        Packet body;
        for (const auto sample : antenna.receive(radios[rx_radio][RX_PACKET_SAMPLES], rx_tuning()))
            body.push_back(uint16_t(16 * cable::quantised(sample.real(), 12)) << 16 |
                           uint16_t(16 * cable::quantised(sample.imag(), 12)));
        deliver(RX_DATA, packet(is_stopping ? ENDS_BURST : 0, rx_number++, id, rx_tick, body));
        rx_tick += packet_ticks();
        is_receiving = !is_stopping;
    }

    // new_tx_control.v: each packet of a late burst is dropped and reported.
    // A real one also runs dry within a burst if its host is late. This one waits.
    void transmit(uint32_t *words) {
        const int radio = words[1] == SECOND_RADIO_TX;
        const double rate_hz = clock_hz / rate_ratio(radios[radio][TX_INTERPOLATION]);
        if (!is_in_burst) {
            const double due_tick = uint64_t(words[2]) << 32 | words[3];
            const double wait_s = words[0] & HAS_TIME ? (due_tick - ticks()) / clock_hz : 0;
            is_late = wait_s < 0 || bench::happens("late");
            burst_starts_s = bench::now_s() + wait_s;
        }
        is_in_burst = !(words[0] & ENDS_BURST);
        if (is_late) {
            responses.push_back(context(0, words[1] << 16, ticks(), TX_TIME_ERROR << 32));
            return;
        }
        for (auto *word = payload_of(words); word < words + (words[0] & 0xFFFF) / 4; word++)
            burst.emplace_back(int16_t(*word >> 16) / 32768.f, int16_t(*word) / 32768.f);
        // The next burst must be seen before it is due, so the last samples hold nothing up.
        busy_until_s = burst_starts_s + (burst.size() - TX_FIFO_SAMPLES) / rate_hz - SLACK_S;
        if (!is_in_burst && !burst.empty()) radiate(radio);
    }

    void radiate(int radio) {
        const double gain_db = transceiver.tx_gain_db(chain_of(radio));
        const double hz = transceiver.tx_lo_hz() + shift_hz(radios[radio][TX_SHIFT]);
        bench::note(serial, "samples", gain_db, hz);
        cable::send({hz, gain_db - Ad9361::MOST_TX_GAIN_DB}, burst);
        burst.clear();
    }

    static constexpr double SLACK_S = 0.05;

    uint8_t controller_state = RUNNING;
    uint32_t fpga_hash = 0;
    uint32_t core[256] = {}, radios[2][256] = {}, spi_answer = 0;
    Ad9361 transceiver;
    std::deque<Packet> responses;
    double clock_hz = 16e6, tick_then = 0, then_s = bench::now_s();

    cable::Receiver antenna{-62};
    bool is_receiving = false, is_stopping = false;
    int rx_radio = 0;
    uint32_t rx_number = 0;
    uint64_t rx_tick = 0;

    cable::Samples burst;
    bool is_in_burst = false, is_late = false;
    double burst_starts_s = 0, busy_until_s = 0;
};
