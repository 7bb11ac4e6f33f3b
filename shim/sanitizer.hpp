#pragma once

namespace harl::shim {

// If the program was built with ThreadSanitizer, keeps the library's own work out of its reports.
void hide_from_thread_sanitizer();

}  // namespace harl::shim
