#include "runtime/layout/layout_json.hpp"

#include <nlohmann/json.hpp>

#include "runtime/base/text.hpp"

namespace harl {
namespace {

using nlohmann::json;

Result<Region> region_from_json(const json& entry) {
  const auto offset = entry.find("offset");
  const auto round = entry.find("round");
  if (offset == entry.end() || !offset->is_number_unsigned() || round == entry.end() ||
      !round->is_array()) {
    return fail(EINVAL, "a region needs an \"offset\" and a \"round\"");
  }
  Region region{offset->get<std::uint64_t>(), {}};
  for (const json& slot : *round) {
    if (!slot.is_array() || slot.size() != 2 || !slot[0].is_number_unsigned() ||
        !slot[1].is_number_unsigned()) {
      return fail(EINVAL, "a slot is a pair of whole numbers, [device, bytes]");
    }
    const auto device = std::min<std::uint64_t>(slot[0].get<std::uint64_t>(), kMaxDevices);
    region.round.push_back({static_cast<std::uint32_t>(device), slot[1].get<std::uint64_t>()});
  }
  return region;
}

}  // namespace

json layout_to_json(const Layout& layout) {
  json regions = json::array();
  for (const Region& region : layout.regions()) {
    json round = json::array();
    for (const Slot& slot : region.round) round.push_back(json::array({slot.device, slot.bytes}));
    regions.push_back({{"offset", region.offset}, {"round", std::move(round)}});
  }
  return {{"version", kLayoutVersion}, {"regions", std::move(regions)}};
}

Result<Layout> layout_from_json(const json& json) {
  const auto version = json.find("version");
  if (version == json.end() || !version->is_number_unsigned() || *version == 0) {
    return fail(EINVAL, "the layout has no \"version\"");
  }
  if (*version > kLayoutVersion) {
    return fail(ENOTSUP, text("the layout has version ", version->get<std::uint64_t>(),
                              ", newer than this HARL reads; upgrade HARL"));
  }
  const auto entries = json.find("regions");
  if (entries == json.end() || !entries->is_array()) {
    return fail(EINVAL, "the layout has no \"regions\"");
  }
  std::vector<Region> regions;
  for (const auto& entry : *entries) regions.push_back(HARL_TRY(region_from_json(entry)));
  return Layout::make(std::move(regions));
}

}  // namespace harl
