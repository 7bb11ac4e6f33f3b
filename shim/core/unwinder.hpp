#pragma once

namespace harl::shim {

// Takes the dynamic loader's lock the first time. Weak, since a sanitized library is linked to the
// system's unwinder and has no need of this.
[[gnu::weak]] void find_unwinder();

}  // namespace harl::shim
