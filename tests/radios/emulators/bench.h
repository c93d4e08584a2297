// The folder through which a test plugs radios in, causes faults and sees what they did.
// bench.py is its other side.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <fcntl.h>
#include <fstream>
#include <string>
#include <sys/stat.h>
#include <unistd.h>
#include <vector>

namespace bench {

inline std::string path(const std::string &name) {
    return std::string(getenv("EMULATED_BENCH")) + "/" + name;
}

inline double now_s() {
    timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

// A condition holds for as long as its file exists.
inline bool is(const std::string &condition) { return access(path(condition).c_str(), F_OK) == 0; }

// A fault happens once, as its file is used up.
inline bool happens(const std::string &fault) { return unlink(path(fault).c_str()) == 0; }

inline std::vector<std::string> serials_of(const std::string &make) {
    std::vector<std::string> serials;
    std::ifstream list(path("radios"));
    for (std::string its_make, serial; list >> its_make >> serial;)
        if (its_make == make) serials.push_back(serial);
    return serials;
}

// Adds a line to a radio's journal, with the number of bytes that the command had printed by then.
inline void note(const std::string &serial, const char *event, double value = 0, double hz = 0) {
    struct stat messages {};
    stat("messages", &messages);
    const int journal = open(path(serial + ".journal").c_str(), O_WRONLY | O_APPEND | O_CLOEXEC);
    dprintf(journal, "%s %.10g %.0f %ld\n", event, value, hz, long(messages.st_size));
    close(journal);
}

}  // namespace bench
