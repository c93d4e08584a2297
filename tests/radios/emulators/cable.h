// The cable between radios in different processes: a queue of files, one for each burst.
// A burst arrives whole however busy the machine is. bench.py writes a Pluto's in the same form.
#pragma once

#include <algorithm>
#include <complex>
#include <cstdint>
#include <dirent.h>
#include <random>

#include "bench.h"

namespace cable {

using Sample = std::complex<float>;
using Samples = std::vector<Sample>;

constexpr double CFO_HZ = 23400, LOSS_DB = 8;  // as in stand_ins/air.py
constexpr size_t MOST_BURSTS = 32;

struct Header {
    double frequency_hz;
    double level_db;  // relative to the transmitter's full power
};

// Their files, the oldest first.
inline std::vector<std::string> waiting_bursts() {
    std::vector<std::string> files;
    DIR *folder = opendir(bench::path("cable").c_str());
    while (const dirent *entry = readdir(folder))
        if (entry->d_name[0] != '.') files.push_back(bench::path("cable/") + entry->d_name);
    closedir(folder);
    std::sort(files.begin(), files.end());
    return files;
}

inline void send(const Header &header, const Samples &samples) {
    if (waiting_bursts().size() >= MOST_BURSTS) return;
    const std::string draft = bench::path("cable/.draft");
    std::ofstream(draft, std::ios::binary)
        .write(reinterpret_cast<const char *>(&header), sizeof header)
        .write(reinterpret_cast<const char *>(samples.data()), samples.size() * sizeof(Sample));
    char name[32];
    snprintf(name, sizeof name, "cable/%020.0f", 1e9 * bench::now_s());
    rename(draft.c_str(), bench::path(name).c_str());
}

struct Tuning {
    double rate_hz, frequency_hz, gain_db;
};

class Receiver {
public:
    explicit Receiver(double noise_dbfs) : noise_dbfs(noise_dbfs) {}

    // What was sent before is gone.
    void start_listening() {
        for (const auto &file : waiting_bursts()) unlink(file.c_str());
        burst.clear();
        position = 0;
    }

    // The next samples, with noise, and clipped to full scale.
    Samples receive(size_t count, const Tuning &tuning) {
        Samples samples(count);
        for (size_t filled = 0; filled < count && (position < burst.size() || take_burst());)
            filled += mix_down(&samples[filled], count - filled, tuning);
        const float noise_scale = std::pow(10, noise_dbfs / 20);
        size_t index = random();
        for (Sample &sample : samples) {
            sample += noise_scale * noise()[index++ % NOISE_SAMPLES];
            sample = {std::clamp(sample.real(), -1.f, 1.f), std::clamp(sample.imag(), -1.f, 1.f)};
        }
        return samples;
    }

private:
    static constexpr size_t NOISE_SAMPLES = 1 << 17;

    static const Samples &noise() {
        static const Samples table = [] {
            std::minstd_rand generator(1);
            std::normal_distribution<float> part(0, std::sqrt(0.5f));
            Samples samples(NOISE_SAMPLES);
            for (Sample &sample : samples) sample = {part(generator), part(generator)};
            return samples;
        }();
        return table;
    }

    bool take_burst() {
        const auto files = waiting_bursts();
        struct stat facts;
        if (files.empty() || stat(files[0].c_str(), &facts) != 0) return false;
        burst.resize((facts.st_size - sizeof header) / sizeof(Sample));
        std::ifstream(files[0], std::ios::binary)
            .read(reinterpret_cast<char *>(&header), sizeof header)
            .read(reinterpret_cast<char *>(burst.data()), burst.size() * sizeof(Sample));
        unlink(files[0].c_str());
        position = 0;
        return true;
    }

    // Returns how many samples of the present burst it has used.
    size_t mix_down(Sample *into, size_t room, const Tuning &tuning) {
        const size_t count = std::min(room, burst.size() - position);
        const double turns = (header.frequency_hz + CFO_HZ - tuning.frequency_hz) / tuning.rate_hz;
        const double gain = std::pow(10, (header.level_db - LOSS_DB + tuning.gain_db) / 20);
        const auto step = std::polar(1.0, 2 * M_PI * turns);
        auto phasor = std::polar(std::abs(turns) < 0.5 ? gain : 0, 2 * M_PI * turns * position);
        for (size_t n = 0; n < count; n++, phasor *= step)
            into[n] = burst[position++] * Sample(phasor);
        return count;
    }

    const double noise_dbfs;
    std::minstd_rand random;
    Header header{};
    Samples burst;
    size_t position = 0;
};

// What a converter of so many bits makes of a value between -1 and 1.
inline int quantised(float value, int bits) {
    const int full_scale = 1 << (bits - 1);
    return std::min<int>(std::lrint(value * full_scale), full_scale - 1);
}

}  // namespace cable
