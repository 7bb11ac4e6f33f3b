#include "runtime/workspace/rules.hpp"

#include "runtime/base/text.hpp"
#include "runtime/workspace/input.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl {

Result<Stripes> parse_stripes(std::string_view words) {
  Stripes stripes;
  if (words.find('=') == std::string_view::npos) {
    stripes.hdd = stripes.ssd = HARL_TRY(parse_size(words));
    words = {};
  }
  while (!words.empty()) {
    const std::string_view part = words.substr(0, words.find(','));
    words.remove_prefix(std::min(part.size() + 1, words.size()));
    const std::size_t equals = part.find('=');
    const auto kind = parse_device_class(lower_case(trim(part.substr(0, equals))));
    if (!kind || equals == std::string_view::npos) {
      return fail(EINVAL, text("\"", escape_name(part), "\" is neither hdd=SIZE nor ssd=SIZE"));
    }
    (*kind == DeviceClass::hdd ? stripes.hdd : stripes.ssd) =
        HARL_TRY(parse_size(part.substr(equals + 1)));
  }
  if (std::max(stripes.hdd, stripes.ssd) > kMaxSlotBytes) {
    return fail(EINVAL, text("a stripe is at most ", format_size(kMaxSlotBytes)));
  }
  return stripes;
}

std::string format_stripes(const Stripes& stripes) {
  if (stripes.hdd == stripes.ssd) return exact_size(stripes.hdd);
  return text("hdd=", exact_size(stripes.hdd), ",ssd=", exact_size(stripes.ssd));
}

std::optional<Layout> striped_layout(const Stripes& stripes, const std::vector<Device>& devices) {
  Round round;
  for (std::uint32_t i = 0; i < devices.size(); ++i) {
    const std::uint64_t bytes = devices[i].kind == DeviceClass::hdd ? stripes.hdd : stripes.ssd;
    if (bytes > 0) round.push_back({i, bytes});
  }
  Result<Layout> layout = Layout::make({{0, std::move(round)}});
  if (!layout) return std::nullopt;
  return std::move(*layout);
}

bool covers(std::string_view rule_path, std::string_view path) {
  if (is_within(path, rule_path)) return true;
  const std::size_t star = rule_path.find('*');
  if (star == std::string_view::npos || !path.starts_with(rule_path.substr(0, star))) return false;
  std::string glob;
  for (const char c : rule_path.substr(star))
    glob += c == '[' || c == '?' ? std::string{'[', c, ']'} : std::string{c};
  return glob_matches(glob, path.substr(star)) || glob_matches(glob + "/**", path.substr(star));
}

Rule rules_for(const std::vector<Rule>& rules, std::string_view path) {
  std::vector<const Rule*> applying;
  for (const Rule& rule : rules) {
    if (covers(rule.path, path)) applying.push_back(&rule);
  }
  std::ranges::stable_sort(applying, {}, [](const Rule* rule) {
    const std::string& name = rule->path;
    return std::tuple(name == "/" ? 0 : std::ranges::count(name, '/'),
                      -std::ranges::count(name, '*'), name.size());
  });
  Rule all;
  for (const Rule* rule : applying) {
    if (rule->stripes) all.stripes = rule->stripes;
    if (rule->segment) all.segment = rule->segment;
    if (rule->small_limit) all.small_limit = rule->small_limit;
    all.copy = rule->copy || (all.copy && rule->stripes != Stripes());
  }
  return all;
}

FileOptions with_rule(FileOptions options, const Rule& rule) {
  options.segment = rule.segment.value_or(options.segment);
  options.small_limit = rule.small_limit.value_or(options.small_limit);
  return options;
}

std::string describe(const Rule& rule) {
  std::string words;
  const auto add = [&](std::string_view part) { words += text(words.empty() ? "" : ", ", part); };
  const auto setting = [](std::uint64_t size) { return size == 0 ? "off" : exact_size(size); };
  if (rule.stripes)
    add(*rule.stripes == Stripes() ? "plain" : "stripe " + format_stripes(*rule.stripes));
  if (rule.segment) add("read-ahead " + setting(*rule.segment));
  if (rule.small_limit) add("small " + setting(*rule.small_limit));
  if (rule.copy) add("copy");
  return words;
}

std::string describe(const FileOptions& options) {
  return describe(Rule{{}, {}, options.segment, options.small_limit});
}

}  // namespace harl
