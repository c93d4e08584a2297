// A SoapySDR module whose radios live in rack.py, on the port of 127.0.0.1 in STAND_IN_PORT.
// Each call is one line of tab-separated fields, and so is its answer; "!" starts an error.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <arpa/inet.h>
#include <cerrno>
#include <netinet/tcp.h>
#include <stdexcept>
#include <unistd.h>

using SoapySDR::Kwargs, SoapySDR::Range, SoapySDR::RangeList, SoapySDR::Stream;
using std::string, std::to_string;
using Fields = std::vector<string>;

class Link {
public:
    Link() : fd(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
        sockaddr_in address{AF_INET, htons(atoi(getenv("STAND_IN_PORT"))), {htonl(INADDR_LOOPBACK)}};
        const int on = 1;
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        connect(fd, (sockaddr *)&address, sizeof address);
    }
    ~Link() { close(fd); }

    Fields ask(const string &line, const void *payload = nullptr, size_t size = 0) const {
        give((line + "\n").data(), line.size() + 1);
        give(payload, size);
        Fields answer(1);
        for (char letter; take(&letter, 1), letter != '\n';)
            if (letter == '\t') answer.emplace_back();
            else answer.back() += letter;
        if (answer[0] == "!") throw std::runtime_error(answer[1]);
        return answer[0].empty() ? Fields() : answer;
    }
    void take(void *into, size_t size) const {
        whole(size, [&](size_t done) { return recv(fd, (char *)into + done, size - done, MSG_WAITALL); });
    }

private:
    void give(const void *from, size_t size) const {
        whole(size, [&](size_t done) { return send(fd, (const char *)from + done, size - done, MSG_NOSIGNAL); });
    }
    // As in libusb, a signal to the process does not break a transfer.
    template <class Step> static void whole(size_t size, Step step) {
        for (size_t done = 0; done < size;) {
            const ssize_t count = step(done);
            if (count > 0) done += count;
            else if (count == 0 || errno != EINTR) throw std::runtime_error("USB error");
        }
    }

    const int fd;
};

template <class... Numbers> static string line(string name, Numbers... numbers) {
    ((name += "\t" + to_string(numbers)), ...);
    return name;
}

// What the least of drivers has. Every other call falls to SoapySDR's silent defaults.
class Bare : public SoapySDR::Device {
public:
    explicit Bare(const Kwargs &args) : key(control.ask("open\t" + SoapySDR::KwargsToString(args))[0]) {}
    ~Bare() {
        try { control.ask("close"); } catch (const std::runtime_error &) {}
    }

    void setGain(int way, size_t n, double db) override { set(gain(n), way, to_string(db)); }
    double getGain(int way, size_t n) const override { return number(gain(n), way); }
    void setSampleRate(int way, size_t, double hz) override { set("rate", way, to_string(hz)); }
    double getSampleRate(int way, size_t) const override { return number("rate", way); }
    double getFrequency(int way, size_t) const override { return number("frequency", way); }
    void setFrequency(int way, size_t, double hz, const Kwargs &args) override {
        set("offset", way, args.count("OFFSET") ? args.at("OFFSET") : "0");
        set("frequency", way, to_string(hz));
    }

    Stream *setupStream(int way, const string &format, const std::vector<size_t> &, const Kwargs &args) override {
        auto stream = new Link;
        stream->ask(line("setup", way) + "\t" + key + "\t" + format + "\t" + SoapySDR::KwargsToString(args));
        return (Stream *)stream;
    }
    void closeStream(Stream *stream) override {
        link(stream).ask("teardown");
        delete &link(stream);
    }
    int activateStream(Stream *stream, int, long long, size_t) override {
        return stoi(link(stream).ask("activate")[0]);
    }
    int deactivateStream(Stream *stream, int, long long) override {
        return stoi(link(stream).ask("deactivate")[0]);
    }
    int readStream(Stream *stream, void *const *buffers, size_t count, int &flags, long long &ns, long us) override {
        const auto answer = link(stream).ask(line("read", count, us));
        const int result = stoi(answer[0]);
        flags = stoi(answer[1]), ns = stoll(answer[2]);
        if (result > 0) link(stream).take(buffers[0], 8 * result);
        return result;
    }
    int writeStream(Stream *stream, const void *const *buffers, size_t count, int &flags, long long ns, long) override {
        const int result = stoi(link(stream).ask(line("room", count))[0]);
        if (result > 0) link(stream).ask(line("write", result, count, flags, ns), buffers[0], 8 * result);
        return result;
    }

protected:
    static string gain(size_t channel) { return channel ? "second_gain" : "gain"; }
    static Link &link(Stream *stream) { return *(Link *)stream; }
    Fields get(const string &name, int way = 0) const { return control.ask(line("get\t" + name, way)); }
    string text(const string &name, int way = 0) const { return get(name, way).at(0); }
    double number(const string &name, int way) const { return stod(text(name, way)); }
    void set(const string &name, int way, const string &value) {
        control.ask(line("set\t" + name, way) + "\t" + value);
    }

    const Link control;
    const string key;
};

class Full : public Bare {
public:
    using Bare::Bare;

    string getHardwareKey() const override { return text("model"); }
    Kwargs getHardwareInfo() const override { return SoapySDR::KwargsFromString(text("info")); }
    size_t getNumChannels(int way) const override { return number("channels", way); }
    bool getFullDuplex(int way, size_t) const override { return number("full_duplex", way); }
    Range getGainRange(int way, size_t) const override { return ranges("gain", way).at(0); }
    RangeList getFrequencyRange(int way, size_t) const override { return ranges("frequency", way); }
    RangeList getSampleRateRange(int way, size_t) const override { return ranges("rate", way); }
    RangeList getBandwidthRange(int way, size_t) const override { return ranges("bandwidth", way); }
    void setBandwidth(int way, size_t, double hz) override { set("bandwidth", way, to_string(hz)); }
    double getBandwidth(int way, size_t) const override { return number("bandwidth", way); }
    bool hasGainMode(int way, size_t) const override { return way == SOAPY_SDR_RX; }
    void setGainMode(int way, size_t, bool automatic) override { set("agc", way, to_string(automatic)); }
    Fields listAntennas(int way, size_t) const override { return get("antennas", way); }
    void setAntenna(int way, size_t, const string &name) override { set("antenna", way, name); }
    string getAntenna(int way, size_t) const override { return text("antenna", way); }
    using Bare::getFrequency;
    Fields listFrequencies(int way, size_t) const override { return get("tuners", way); }
    double getFrequency(int way, size_t, const string &) const override { return number("lo", way); }
    void setMasterClockRate(double hz) override { set("master_clock", 0, to_string(hz)); }
    double getMasterClockRate() const override { return number("master_clock", 0); }
    size_t getStreamMTU(Stream *stream) const override { return stoi(link(stream).ask("mtu")[0]); }
    int readStreamStatus(Stream *stream, size_t &, int &flags, long long &ns, long) override {
        const auto answer = link(stream).ask("status");
        flags = stoi(answer[1]), ns = stoll(answer[2]);
        return stoi(answer[0]);
    }

private:
    RangeList ranges(const string &name, int way) const {
        const auto ends = get(name + "_range", way);
        RangeList list;
        for (size_t n = 0; n < ends.size(); n += 2) list.emplace_back(stod(ends[n]), stod(ends[n + 1]));
        return list;
    }
};

class Timed : public Full {
public:
    using Full::Full;

    bool hasHardwareTime(const string &) const override { return true; }
    long long getHardwareTime(const string &) const override { return stoll(control.ask("time")[0]); }
};

class Referenced : public Timed {
public:
    using Timed::Timed;

    Fields listClockSources() const override { return {"internal", "external", "gpsdo"}; }
    void setClockSource(const string &name) override { set("clock_source", 0, name); }
    string getClockSource() const override { return text("clock_source"); }
};

class Usrp : public Referenced {
public:
    using Referenced::Referenced;

    Fields listSensors() const override { return {"ref_locked"}; }
    string readSensor(const string &name) const override { return text(name); }
};

static SoapySDR::KwargsList find(const string &driver, Kwargs args) {
    args["driver"] = driver;
    SoapySDR::KwargsList found;
    for (const auto &entry : Link().ask("find\t" + SoapySDR::KwargsToString(args)))
        found.push_back(SoapySDR::KwargsFromString(entry));
    return found;
}

#define REGISTER(driver, Kind)                                                         \
    static SoapySDR::Registry driver(                                                  \
        #driver, [](const Kwargs &args) { return find(#driver, args); },               \
        [](const Kwargs &args) -> SoapySDR::Device * { return new Kind(args); }, SOAPY_SDR_ABI_VERSION)

REGISTER(uhd, Usrp);
REGISTER(remote, Usrp);
REGISTER(lime, Referenced);
REGISTER(plutosdr, Full);
REGISTER(bare, Bare);
