// What a program's AddressSanitizer has to know of this library.
#include "shim/core/libc.hpp"

// GCC's runtime refuses to start behind a preloaded library, which might hide calls from it. Every
// wrapper here hands on to the next definition, and the program's heap is not touched.
HARL_EXPORT const char* __asan_default_options() { return "verify_asan_link_order=0"; }
