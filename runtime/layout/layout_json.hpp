// A layout as it stands in a plan and in the store (docs/reference/formats/store.md).
#pragma once

#include <nlohmann/json_fwd.hpp>

#include "runtime/layout/layout.hpp"

namespace harl {

inline constexpr unsigned kLayoutVersion = 1;

nlohmann::json layout_to_json(const Layout& layout);

// The error names the cause; the caller adds the file.
Result<Layout> layout_from_json(const nlohmann::json& json);

}  // namespace harl
