// One library, which is loaded ahead of libusb and librtlsdr. One unit compiles fastest.
#include "librtlsdr.h"
#include "libusb.h"
