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

const json& member(const json& object, const char* key) {
  static const json* const kAbsent = new json;
  const auto found = object.find(key);
  return found == object.end() ? *kAbsent : *found;
}

Result<std::uint64_t> number_from_json(const json& value, std::string_view what) {
  if (!value.is_number_unsigned()) return fail(EINVAL, text(what, " must be a whole number"));
  return value.get<std::uint64_t>();
}

template <class Parse>
auto list_from_json(const json& list, std::string_view what, Parse parse)
    -> Result<std::vector<typename decltype(parse(list))::value_type>> {
  if (!list.is_array()) return fail(EINVAL, text(what, " must be a list"));
  std::vector<typename decltype(parse(list))::value_type> items;
  for (const json& item : list) items.push_back(HARL_TRY(parse(item)));
  return items;
}

Result<Range> range_from_json(const json& pair) {
  if (!pair.is_array() || pair.size() != 2)
    return fail(EINVAL, "a range is a pair, [start, length]");
  return Range{HARL_TRY(number_from_json(pair[0], "a start")),
               HARL_TRY(number_from_json(pair[1], "a length"))};
}

Result<Pattern> pattern_from_json(const json& entry) {
  return Pattern{HARL_TRY(list_from_json(member(entry, "slices"), "\"slices\"", range_from_json)),
                 member(entry, "reversed") == true};
}

Result<Zone> zone_from_json(const json& entry) {
  return Zone{
      HARL_TRY(number_from_json(member(entry, "offset"), "a zone's \"offset\"")),
      HARL_TRY(number_from_json(member(entry, "period"), "a zone's \"period\"")),
      HARL_TRY(number_from_json(member(entry, "count"), "a zone's \"count\"")),
      HARL_TRY(list_from_json(member(entry, "patterns"), "\"patterns\"", pattern_from_json))};
}

Result<Remap> remap_from_json(const json& stages) {
  if (stages.is_null()) return Remap();
  return Remap::make(HARL_TRY(list_from_json(stages, "\"remap\"", [](const json& zones) {
    return list_from_json(zones, "a stage", zone_from_json);
  })));
}

Result<Lifts> lifts_from_json(const json& entry) {
  if (entry.is_null()) return Lifts();
  const auto device = [](const json& value) {
    return number_from_json(value, "a device").map([](std::uint64_t index) {
      return static_cast<std::uint32_t>(std::min<std::uint64_t>(index, kMaxDevices));
    });
  };
  const std::uint64_t head = HARL_TRY(number_from_json(member(entry, "head"), "\"head\""));
  const std::uint64_t body = HARL_TRY(number_from_json(member(entry, "body"), "\"body\""));
  auto devices = HARL_TRY(list_from_json(member(entry, "devices"), "\"devices\"", device));
  return Lifts::make(
      head, body, std::move(devices),
      HARL_TRY(list_from_json(member(entry, "segments"), "\"segments\"", range_from_json)));
}

json ranges_to_json(const std::vector<Range>& ranges) {
  json list = json::array();
  for (const Range& range : ranges) list.push_back(json::array({range.offset, range.length}));
  return list;
}

json zone_to_json(const Zone& zone) {
  json patterns = json::array();
  for (const Pattern& pattern : zone.patterns) {
    patterns.push_back({{"slices", ranges_to_json(pattern.slices)}});
    if (pattern.reversed) patterns.back()["reversed"] = true;
  }
  return {{"offset", zone.offset},
          {"period", zone.period},
          {"count", zone.count},
          {"patterns", std::move(patterns)}};
}

}  // namespace

json layout_to_json(const Layout& layout) {
  json regions = json::array();
  for (const Region& region : layout.regions()) {
    json round = json::array();
    for (const Slot& slot : region.round) round.push_back(json::array({slot.device, slot.bytes}));
    regions.push_back({{"offset", region.offset}, {"round", std::move(round)}});
  }
  json all = {{"version", kLayoutVersion}, {"regions", std::move(regions)}};
  for (const Stage& stage : layout.remap().stages()) {
    json& zones = all["remap"].emplace_back(json::array());
    for (const Zone& zone : stage) zones.push_back(zone_to_json(zone));
  }
  if (const Lifts& lifts = layout.lifts(); !lifts.empty()) {
    all["lifts"] = {{"head", lifts.head()},
                    {"body", lifts.body()},
                    {"devices", lifts.devices()},
                    {"segments", ranges_to_json(lifts.segments())}};
  }
  return all;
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
  Remap remap = HARL_TRY(remap_from_json(member(json, "remap")));
  return Layout::make(std::move(regions), std::move(remap),
                      HARL_TRY(lifts_from_json(member(json, "lifts"))));
}

}  // namespace harl
