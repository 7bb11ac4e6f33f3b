#include "runtime/format/record.hpp"

#include <mutex>
#include <nlohmann/json.hpp>
#include <numeric>

#include "runtime/base/checksum.hpp"
#include "runtime/base/text.hpp"
#include "runtime/layout/layout_json.hpp"

namespace harl {
namespace {

using nlohmann::json;

constexpr std::size_t kRecordSumLine = 17;

std::string string_at(const json& object, const char* key) {
  const auto found = object.find(key);
  return found != object.end() && found->is_string() ? found->get<std::string>() : std::string();
}

std::optional<std::uint64_t> number_at(const json& object, const char* key) {
  const auto found = object.find(key);
  if (found == object.end() || !found->is_number_unsigned()) return std::nullopt;
  return found->get<std::uint64_t>();
}

std::optional<RegionFiles> region_files(const json& entry, std::size_t devices) {
  const auto set = number_at(entry, "set");
  const auto bases = entry.find("bases");
  if (!set || *set >= kMaxParts || bases == entry.end() || !bases->is_array() ||
      bases->size() != devices)
    return std::nullopt;
  RegionFiles files{static_cast<std::uint32_t>(*set), {}};
  for (const json& base : *bases) {
    if (!base.is_number_unsigned() || base.get<std::uint64_t>() > kMaxOffset) return std::nullopt;
    files.bases.push_back(base.get<std::uint64_t>());
  }
  return files;
}

std::string to_json(const Record& record) {
  const Placement& placement = record.placement;
  json devices = json::array();
  for (std::size_t i = 0; i < placement.devices.size(); ++i) {
    devices.push_back({{"path", escape_name(placement.devices[i].path)},
                       {"class", name_of(placement.devices[i].kind)},
                       {"id", record.device_ids[i].hex()}});
  }
  json all = {{"id", record.file.hex()},
              {"policy", escape_name(placement.policy)},
              {"expected_size", placement.expected_size},
              {"workspace", placement.workspace.hex()},
              {"devices", std::move(devices)},
              {"layout", layout_to_json(placement.layout)}};
  if (placement.ssd_capacity) all["ssd_capacity"] = *placement.ssd_capacity;
  for (const RegionFiles& files : record.r2f)
    all["r2f"].push_back({{"set", files.set}, {"bases", files.bases}});
  return all.dump() + "\n";
}

Result<Record> from_json(std::string_view body) {
  const json all = json::parse(body, nullptr, false);
  const auto file = Id::parse(string_at(all, "id"));
  const auto workspace = Id::parse(string_at(all, "workspace"));
  const auto devices = all.find("devices");
  const auto layout = all.find("layout");
  if (!file || !workspace || devices == all.end() || !devices->is_array() || layout == all.end()) {
    return fail(EIO, "its layout is incomplete");
  }
  Record record{*file,
                {HARL_TRY(layout_from_json(*layout)),
                 {},
                 escape_name(string_at(all, "policy")),
                 std::min(number_at(all, "expected_size").value_or(0), kMaxOffset),
                 *workspace,
                 number_at(all, "ssd_capacity")},
                {}};
  if (devices->size() > kMaxDevices || devices->size() < record.placement.layout.device_count()) {
    return fail(EIO, "its layout and its list of devices disagree");
  }
  for (const json& device : *devices) {
    const auto path = unescape_name(string_at(device, "path"));
    const auto kind = parse_device_class(string_at(device, "class"));
    const auto id = Id::parse(string_at(device, "id"));
    if (!path || !path->starts_with('/') || !kind || !id) return fail(EIO, "a device is malformed");
    record.placement.devices.push_back({*path, *kind});
    record.device_ids.push_back(*id);
  }
  if (const auto r2f = all.find("r2f"); r2f != all.end()) {
    for (const json& entry : *r2f) {
      const auto files = region_files(entry, devices->size());
      if (files) record.r2f.push_back(*files);
    }
    if (record.r2f.size() != r2f->size() ||
        r2f->size() != record.placement.layout.regions().size()) {
      return fail(EIO, "its region-to-file table is malformed");
    }
  }
  return record;
}

// The files of a family differ only in their ids, and JSON is slow. So the last record that was
// converted, either way, is kept with its text.
struct Converted {
  std::mutex mutex;
  std::optional<Record> record;
  std::string body;
  std::size_t id_at = 0;

  void keep(const Record& converted, std::string_view its_text) {
    // The keys are sorted, so the file's id comes after those of the devices.
    const std::size_t key = its_text.rfind(text("\"id\":\"", converted.file.hex()));
    id_at = key + 6;
    body = its_text;
    record = key != std::string::npos ? std::optional(converted) : std::nullopt;
  }
};

Converted& last_converted() {
  static auto* const instance = new Converted;
  return *instance;
}

bool differ_only_in_id(const Record& a, const Record& b) {
  const auto stored = [](const Record& record) {
    const Placement& p = record.placement;
    return std::tie(p.layout, p.devices, p.policy, p.expected_size, p.workspace, p.ssd_capacity,
                    record.device_ids, record.r2f);
  };
  return stored(a) == stored(b);
}

}  // namespace

std::optional<std::uint32_t> Record::spill_device(std::uint32_t device) const {
  std::vector<std::uint32_t> hdds;
  for (std::uint32_t i = 0; i < placement.devices.size(); ++i) {
    if (placement.devices[i].kind == DeviceClass::hdd) hdds.push_back(i);
  }
  if (hdds.empty() || placement.devices[device].kind == DeviceClass::hdd) return std::nullopt;
  return hdds[(file.low + device) % hdds.size()];
}

std::vector<std::uint32_t> Record::homes() const {
  std::vector<std::uint32_t> order(placement.devices.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_partition(order.begin(), order.end(), [&](std::uint32_t device) {
    return placement.devices[device].kind == DeviceClass::ssd;
  });
  return order;
}

std::string format_record(const Record& record) {
  Converted& last = last_converted();
  const std::lock_guard lock(last.mutex);
  if (!last.record || !differ_only_in_id(*last.record, record)) last.keep(record, to_json(record));
  last.body.replace(last.id_at, 32, record.file.hex());
  return text(to_hex(checksum(last.body)), "\n", last.body);
}

Result<Record> parse_record(std::string_view bytes) {
  if (bytes.size() <= kRecordSumLine || bytes.size() > kMaxRecordSize ||
      !bytes.starts_with(to_hex(checksum(bytes.substr(kRecordSumLine))))) {
    return fail(EIO, "its layout fails the checksum");
  }
  const std::string_view body = bytes.substr(kRecordSumLine);
  Converted& last = last_converted();
  const std::lock_guard lock(last.mutex);
  if (last.record && body.size() == last.body.size()) {
    const std::optional<Id> id = Id::parse(body.substr(last.id_at, 32));
    if (id && last.body.replace(last.id_at, 32, id->hex()) == body) {
      last.record->file = *id;
      return *last.record;
    }
  }
  Record record = HARL_TRY(from_json(body));
  last.keep(record, body);
  return record;
}

Result<RecordContents> parse_contents(std::string_view bytes) {
  State state = HARL_TRY(parse_state(bytes));
  if (bytes.size() < kStateSize + kPathsSize) return fail(EIO, "it is cut short");
  Record record = HARL_TRY(parse_record(bytes.substr(kStateSize + kPathsSize)));
  if (state.parts.size() != PartMap(record.placement, record.r2f).parts().size())
    return fail(EIO, "its state and its layout disagree");
  return RecordContents{std::move(state), std::move(record)};
}

}  // namespace harl
