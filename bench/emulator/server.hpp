// A FUSE file system that passes everything to a directory, at an emulated device's speed.
#pragma once

#include <string>

#include "runtime/base/result.hpp"

namespace harl::bench {

// Serves until SIGTERM, then unmounts. Closes standard output once the mount is there.
Status serve_device(const std::string& profile, const std::string& backing,
                    const std::string& mount_point);

}  // namespace harl::bench
