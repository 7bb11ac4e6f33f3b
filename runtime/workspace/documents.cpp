#include "runtime/workspace/documents.hpp"

#include <cmath>
#include <nlohmann/json.hpp>

#include "runtime/base/memory.hpp"
#include "runtime/layout/layout_json.hpp"
#include "runtime/workspace/input.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl {
namespace {

using nlohmann::json;

constexpr unsigned kDocumentVersion = 1;
constexpr int kMaxDepth = 32;
constexpr std::size_t kMemoryPerByte = 32;  // that parsing takes at most

bool nests_too_deep(std::string_view source) {
  int depth = 0;
  bool in_string = false;
  for (std::size_t i = 0; i < source.size() && depth <= kMaxDepth; ++i) {
    const char c = source[i];
    if (c == '\\') ++i;
    if (c == '"') in_string = !in_string;
    if (!in_string && (c == '[' || c == '{')) ++depth;
    if (!in_string && (c == ']' || c == '}')) --depth;
  }
  return depth > kMaxDepth;
}

// Reads typed fields and remembers the first fault, so that a parser reads straight through.
class Reader {
 public:
  Reader(std::string_view bytes, std::string_view format, const std::string& base) : base_(base) {
    if (bytes.size() > kMaxDocumentBytes) {
      refuse("it is too large");
    } else if (!has_memory_for(kMemoryPerByte * bytes.size())) {
      lacks_memory_ = true;
    } else if (const std::string source = decode_text(bytes); nests_too_deep(source)) {
      refuse("it nests too deeply");
    } else {
      root_ = json::parse(source, nullptr, false);
    }
    if (!root_.is_object()) refuse("it is not a whole JSON object");
    if (words(root_, "format") != format) refuse(text("its \"format\" is not \"", format, "\""));
    version_ = count(root_, "version");
    if (version_ == 0) refuse("its \"version\" is 0");
  }

  [[nodiscard]] const json& root() const { return root_; }
  void refuse(std::string why) {
    if (fault_.empty()) fault_ = std::move(why);
  }

  const json& field(const json& in, const char* key, bool (json::*is)() const noexcept,
                    std::string_view kind) {
    const auto found = in.find(key);
    if (found != in.end() && ((*found).*is)()) return *found;
    refuse(text("\"", key, "\" is missing or is not ", kind));
    return none_;
  }
  const json& list(const json& in, const char* key) {
    return field(in, key, &json::is_array, "a list");
  }
  const json& object(const json& in, const char* key) {
    return field(in, key, &json::is_object, "an object");
  }
  std::uint64_t count(const json& in, const char* key) {
    const json& value = field(in, key, &json::is_number_unsigned, "a whole number");
    return value.is_null() ? 0 : value.get<std::uint64_t>();
  }
  double number(const json& in, const char* key) {
    const json& value = field(in, key, &json::is_number, "a number");
    if (value < 0 && !value.is_null()) refuse(text("\"", key, "\" is negative"));
    return value.is_null() ? 0 : value.get<double>();
  }
  // False if it is not there.
  bool flag(const json& in, const char* key) {
    return in.contains(key) && field(in, key, &json::is_boolean, "true or false") == true;
  }
  std::string words(const json& in, const char* key) {
    const json& value = field(in, key, &json::is_string, "a string");
    return value.is_null() ? std::string() : value.get<std::string>();
  }
  std::string path(const json& in, const char* key) {
    const std::string name = unescape_name(words(in, key)).value_or("");
    if (name.empty()) refuse(text("\"", key, "\" is not a path"));
    return join_path(base_, name);
  }
  Device device(const json& in) {
    const auto kind = parse_device_class(lower_case(words(in, "class")));
    if (!kind) refuse("a device's \"class\" is neither hdd nor ssd");
    return {path(in, "path"), kind.value_or(DeviceClass::hdd)};
  }

  [[nodiscard]] Status outcome(std::string_view name, std::string_view remedy) const {
    if (lacks_memory_) return fail(ENOMEM, text("there is no memory to read ", name));
    if (version_ > kDocumentVersion) {
      return fail(ENOTSUP, text(name, " has version ", version_,
                                ", newer than this HARL reads; upgrade HARL"));
    }
    if (fault_.empty()) return {};
    return fail(EINVAL, text(name, " is damaged: ", fault_, "; ", remedy));
  }

 private:
  const std::string& base_;
  json root_;
  json none_;
  std::uint64_t version_ = 0;
  bool lacks_memory_ = false;
  std::string fault_;
};

std::string stored(const std::string& path, const std::string& base) {
  return escape_name(relative_path(path, base));
}

json device_json(const Device& device, const std::string& base) {
  return {{"path", stored(device.path, base)}, {"class", name_of(device.kind)}};
}

// One line for each item of a list: readable, and a tenth the size of indented rounds.
std::string document(std::string_view format, const json& fields) {
  const auto dump = [](const json& value) {
    return value.dump(-1, ' ', false, json::error_handler_t::replace);
  };
  std::string out = text("{\n  \"format\": \"", format, "\",\n  \"version\": ", kDocumentVersion);
  for (auto field = fields.begin(); field != fields.end(); ++field) {
    out += text(",\n  \"", field.key(), "\": ");
    if (!field->is_array() || field->empty()) {
      out += dump(*field);
      continue;
    }
    for (const json& item : *field)
      out += text(&item == &field->front() ? "[" : ",", "\n    ", dump(item));
    out += "\n  ]";
  }
  return out + "\n}\n";
}

json prediction_json(const Prediction& seconds) {
  const auto finite = [](double value) { return std::isfinite(value) && value > 0 ? value : 0; };
  return {{"read", finite(seconds.read)}, {"write", finite(seconds.write)}};
}

Prediction read_prediction(Reader& reader, const json& in) {
  return {reader.number(in, "read"), reader.number(in, "write")};
}

json options_json(const FileOptions& options) {
  json out = {{"segment", options.segment}, {"small_limit", options.small_limit}};
  if (options.early_write_back != 0) out["early_write_back"] = true;
  if (options.read_through != 0) out["read_through"] = true;
  if (options.read_around != 0) out["read_around"] = true;
  if (options.read_at_open != 0) out["read_at_open"] = true;
  return out;
}

FileOptions read_options(Reader& reader, const json& owner) {
  if (!owner.contains("options")) return {};
  const json& in = reader.object(owner, "options");
  return {.segment = reader.count(in, "segment"),
          .small_limit = reader.count(in, "small_limit"),
          .early_write_back = reader.flag(in, "early_write_back") ? 1U : 0U,
          .read_through = reader.flag(in, "read_through") ? 1U : 0U,
          .read_around = reader.flag(in, "read_around") ? 1U : 0U,
          .read_at_open = reader.flag(in, "read_at_open") ? 1U : 0U};
}

std::optional<Layout> read_layout(Reader& reader, const json& owner, std::size_t devices) {
  const auto found = owner.find("layout");
  if (found == owner.end() || found->is_null()) return std::nullopt;
  Result<Layout> layout = layout_from_json(*found);
  if (layout && layout->device_count() <= devices) return std::move(*layout);
  reader.refuse(layout ? "a layout names a device that is not listed" : layout.error().message);
  return std::nullopt;
}

constexpr std::array<std::string_view, 4> kWays = {"planned", "runner_up", "plain",
                                                   "plain_for_now"};

Course read_course(Reader& reader, const json& in) {
  const auto* way = std::ranges::find(kWays, reader.words(in, "way"));
  return {way == kWays.end() ? Course::Way::plain : static_cast<Course::Way>(way - kWays.begin()),
          reader.flag(in, "trace_reads"), reader.flag(in, "trace_writes"),
          reader.flag(in, "copies")};
}

PlanEntry read_entry(Reader& reader, const json& in, std::size_t devices) {
  const auto seconds = [&](const json& owner, const char* key) {
    return read_prediction(reader, reader.object(owner, key));
  };
  PlanEntry entry;
  entry.family = reader.path(in, "family");
  entry.reason = reader.words(in, "reason");
  entry.file_size = reader.count(in, "file_size");
  entry.file_count = reader.count(in, "file_count");
  entry.planned = seconds(in, "planned_seconds");
  entry.baseline = seconds(in, "baseline_seconds");
  entry.options = read_options(reader, in);
  entry.layout = read_layout(reader, in, devices);
  if (in.contains("predicted_seconds")) entry.predicted = seconds(in, "predicted_seconds");
  if (in.contains("plain_seconds")) entry.plain = seconds(in, "plain_seconds");
  entry.plain_is_traced = reader.flag(in, "plain_is_traced");
  if (in.contains("root_seconds")) entry.on_root = seconds(in, "root_seconds");
  if (in.contains("seen")) entry.seen = reader.count(in, "seen");
  if (in.contains("course")) entry.course = read_course(reader, reader.object(in, "course"));
  if (in.contains("copy")) {
    const json& copy = reader.object(in, "copy");
    entry.copy = Copying{reader.flag(copy, "only_read"), reader.flag(copy, "is_input"),
                         reader.number(copy, "seconds"), reader.count(copy, "benefit")};
  }
  if (!in.contains("runner_up")) return entry;
  const json& second = reader.object(in, "runner_up");
  if (std::optional<Layout> layout = read_layout(reader, second, devices)) {
    entry.runner_up = RunnerUp{std::move(*layout), reader.words(second, "reason"),
                               read_options(reader, second), seconds(second, "predicted_seconds")};
  }
  return entry;
}

json entry_json(const PlanEntry& entry, const std::string& base) {
  json out = {{"family", stored(entry.family, base)},
              {"layout", entry.layout ? layout_to_json(*entry.layout) : json()},
              {"reason", entry.reason},
              {"file_size", entry.file_size},
              {"file_count", entry.file_count},
              {"planned_seconds", prediction_json(entry.planned)},
              {"baseline_seconds", prediction_json(entry.baseline)}};
  if (entry.options != FileOptions()) out["options"] = options_json(entry.options);
  if (entry.predicted.total() > 0) out["predicted_seconds"] = prediction_json(entry.predicted);
  if (entry.plain.total() > 0) out["plain_seconds"] = prediction_json(entry.plain);
  if (entry.plain_is_traced) out["plain_is_traced"] = true;
  if (entry.on_root.total() > 0) out["root_seconds"] = prediction_json(entry.on_root);
  if (entry.seen != 0) out["seen"] = entry.seen;
  if (const Course& course = entry.course; course != Course()) {
    out["course"] = {{"way", kWays[static_cast<std::size_t>(course.way)]},
                     {"trace_reads", course.trace_reads},
                     {"trace_writes", course.trace_writes}};
    if (course.copies) out["course"]["copies"] = true;
  }
  if (const auto& copy = entry.copy) {
    out["copy"] = {{"only_read", copy->only_read},
                   {"is_input", copy->is_input},
                   {"seconds", copy->seconds},
                   {"benefit", copy->benefit}};
  }
  if (const auto& second = entry.runner_up) {
    out["runner_up"] = {{"layout", layout_to_json(second->layout)},
                        {"reason", second->reason},
                        {"options", options_json(second->options)},
                        {"predicted_seconds", prediction_json(second->predicted)}};
  }
  return out;
}

constexpr std::array<std::pair<const char*, double Speed::*>, 5> kSpeedFields = {{
    {"startup_min", &Speed::startup_min},
    {"startup_max", &Speed::startup_max},
    {"startup_sequential", &Speed::startup_sequential},
    {"bytes_per_second", &Speed::bytes_per_second},
    {"transit", &Speed::transit},
}};

json speed_json(const Speed& speed) {
  json out;
  for (const auto& [key, member] : kSpeedFields) out[key] = std::max(speed.*member, 0.0);
  return out;
}

Speed read_speed(Reader& reader, const json& in) {
  Speed speed;
  for (const auto& [key, member] : kSpeedFields) speed.*member = reader.number(in, key);
  if (speed.bytes_per_second < 1) reader.refuse("\"bytes_per_second\" is below 1");
  if (speed.startup_min > speed.startup_max) reader.refuse("a startup range is reversed");
  return speed;
}

json profile_json(const DeviceProfile& profile, const std::string& base) {
  json out = device_json(profile.device, base);
  out["read"] = speed_json(profile.read);
  out["write"] = speed_json(profile.write);
  if (profile.cached) out["cached"] = true;
  return out;
}

DeviceProfile read_profile(Reader& reader, const json& in) {
  return {reader.device(in), read_speed(reader, reader.object(in, "read")),
          read_speed(reader, reader.object(in, "write")), reader.flag(in, "cached")};
}

}  // namespace

Result<Plan> parse_plan(std::string_view bytes, std::string_view name, const std::string& base) {
  Reader reader(bytes, "harl-plan", base);
  Plan plan;
  plan.policy = reader.words(reader.root(), "policy");
  for (const json& item : reader.list(reader.root(), "devices")) {
    plan.devices.push_back(reader.device(item));
  }
  for (const json& item : reader.list(reader.root(), "runs")) {
    if (!item.is_string()) reader.refuse("a run is not a string");
    if (item.is_string()) plan.runs.push_back(item.get<std::string>());
  }
  for (const json& item : reader.list(reader.root(), "entries")) {
    plan.entries.push_back(read_entry(reader, item, plan.devices.size()));
    if (!reader.outcome(name, "")) break;
  }
  HARL_TRY(reader.outcome(name, "run `harl plan` to make it again"));
  return plan;
}

std::string format_plan(const Plan& plan, const std::string& base) {
  json devices = json::array();
  for (const Device& device : plan.devices) devices.push_back(device_json(device, base));
  json entries = json::array();
  for (const PlanEntry& entry : plan.entries) entries.push_back(entry_json(entry, base));
  return document(
      "harl-plan",
      {{"policy", plan.policy}, {"devices", devices}, {"entries", entries}, {"runs", plan.runs}});
}

Result<Profiles> parse_profiles(std::string_view bytes, std::string_view name,
                                const std::string& base) {
  Reader reader(bytes, "harl-profiles", base);
  Profiles profiles;
  for (const json& item : reader.list(reader.root(), "devices")) {
    profiles.devices.push_back(read_profile(reader, item));
    if (!reader.outcome(name, "")) break;
  }
  if (reader.root().contains("root"))
    profiles.root = read_profile(reader, reader.object(reader.root(), "root"));
  HARL_TRY(reader.outcome(name, "run `harl calibrate` to make it again"));
  return profiles;
}

std::string format_profiles(const Profiles& profiles, const std::string& base) {
  json fields = {{"devices", json::array()}};
  for (const DeviceProfile& profile : profiles.devices)
    fields["devices"].push_back(profile_json(profile, base));
  if (profiles.root) fields["root"] = profile_json(*profiles.root, base);
  return document("harl-profiles", fields);
}

Result<std::vector<Rule>> parse_rules(std::string_view bytes, std::string_view name,
                                      const std::string& base) {
  Reader reader(bytes, "harl-rules", base);
  std::vector<Rule> rules;
  for (const json& item : reader.list(reader.root(), "rules")) {
    Rule& rule = rules.emplace_back(Rule{reader.path(item, "path"), {}});
    if (item.contains("segment")) rule.segment = reader.count(item, "segment");
    if (item.contains("small_limit")) rule.small_limit = reader.count(item, "small_limit");
    rule.copy = reader.flag(item, "copy");
    if (item.contains("stripe") || (!rule.segment && !rule.small_limit && !rule.copy)) {
      const json& stripe = reader.object(item, "stripe");
      rule.stripes = Stripes{reader.count(stripe, "hdd"), reader.count(stripe, "ssd")};
      if (std::max(rule.stripes->hdd, rule.stripes->ssd) > kMaxSlotBytes)
        reader.refuse("a stripe is too large");
    }
    if (!reader.outcome(name, "")) break;
  }
  HARL_TRY(reader.outcome(name, "mend it, or remove it and run `harl set` again"));
  return rules;
}

json rule_json(const Rule& rule, const std::string& path) {
  json item = {{"path", path}};
  if (rule.stripes) item["stripe"] = {{"hdd", rule.stripes->hdd}, {"ssd", rule.stripes->ssd}};
  if (rule.segment) item["segment"] = *rule.segment;
  if (rule.small_limit) item["small_limit"] = *rule.small_limit;
  if (rule.copy) item["copy"] = true;
  return item;
}

std::string format_rules(const std::vector<Rule>& rules, const std::string& base) {
  json items = json::array();
  for (const Rule& rule : rules) {
    items.push_back(rule_json(rule, stored(rule.path, base)));
  }
  return document("harl-rules", {{"rules", items}});
}

}  // namespace harl
