#pragma once

namespace harl::shim {

// glibc's streams reach the kernel without passing read or write, and so do all C++ streams that
// are synchronised with them. They do call through two exported tables, which this redirects on
// first use. False on a libc whose tables differ: a placed file is then restored before a stream
// gets it.
bool hook_streams();

}  // namespace harl::shim
