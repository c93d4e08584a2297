// Of libiio 1.x, only a function that 0.x lacks (include/iio/iio.h).
extern "C" void *iio_create_context(const void *, const char *) { return nullptr; }
