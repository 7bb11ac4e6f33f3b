#include "runtime/workspace/family.hpp"

#include <algorithm>

namespace harl {
namespace {

constexpr bool is_digit(char c) { return (c >= '0' && c <= '9') || c == '*'; }
constexpr bool is_lower(char c) { return c >= 'a' && c <= 'z'; }
constexpr bool is_upper(char c) { return c >= 'A' && c <= 'Z'; }
constexpr bool is_in_word(char c) { return is_digit(c) || is_lower(c) || is_upper(c); }
constexpr bool is_hex(char c) {
  return is_digit(c) || (c >= 'a' && c <= 'f') || (c >= 'A' && c <= 'F');
}

bool starts_with_uuid(std::string_view rest) {
  constexpr std::string_view kShape = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx";
  const auto fits = [](char shape, char c) { return shape == '-' ? c == '-' : is_hex(c); };
  return rest.size() >= kShape.size() &&
         std::equal(kShape.begin(), kShape.end(), rest.begin(), fits);
}

// Words that people choose seldom change between digits and letters, or from small to capital.
bool is_hash(std::string_view word) {
  if (word.size() < 7) return false;
  std::size_t changes = 0;
  for (std::size_t i = 1; i < word.size(); ++i) {
    const char before = word[i - 1];
    if (is_digit(before) != is_digit(word[i]) || (is_lower(before) && is_upper(word[i]))) ++changes;
  }
  const bool is_long = word.size() >= 16;
  if (std::ranges::all_of(word, is_hex)) return changes >= 2 || (is_long && changes > 0);
  return is_long && changes >= std::max<std::size_t>(word.size() / 5, 4) &&
         std::ranges::any_of(word, is_digit);
}

void add_star(std::string& family) {
  if (!family.ends_with('*')) family += '*';
}

// Stores of hashed files spread them over directories named by the hashes' first digits.
void star_fan_out(std::string& family, std::size_t fixed) {
  for (std::size_t end = family.rfind('/'); end != std::string::npos && end > fixed;) {
    const std::size_t slash = family.rfind('/', end - 1);
    const std::string_view name = std::string_view(family).substr(slash + 1, end - slash - 1);
    if (name.empty() || name.size() > 3 || !std::ranges::all_of(name, is_hex)) return;
    family.replace(slash + 1, name.size(), "*");
    end = slash;
  }
}

bool has_long_number(std::string_view word) {
  const auto matches = [](char c, bool /*unused*/) { return is_digit(c); };
  return std::search_n(word.begin(), word.end(), 4, true, matches) != word.end();
}

// Where the extension starts if it names a kind of file, as "h5" and "mp4" do; "00000003" and
// "rank0007" number one. Otherwise the end of the path.
std::size_t kind_at(std::string_view path) {
  const std::size_t dot = path.rfind('.');
  if (dot == std::string_view::npos || dot <= path.rfind('/') + 1) return path.size();
  const std::string_view extension = path.substr(dot + 1);
  const bool has_letters = extension.find_first_not_of("0123456789-_") != std::string_view::npos;
  const bool varies =
      has_long_number(extension) || is_hash(extension) || starts_with_uuid(extension);
  return has_letters && !varies ? dot : path.size();
}

}  // namespace

std::string family_of(std::string_view path, std::size_t fixed) {
  std::string family;
  family.reserve(path.size());
  family = path.substr(0, fixed);
  const std::size_t end = std::max(kind_at(path), family.size());
  for (std::string_view rest = path.substr(family.size(), end - family.size()); !rest.empty();) {
    const bool uuid = starts_with_uuid(rest);
    const auto length =
        static_cast<std::size_t>(std::ranges::find_if_not(rest, is_in_word) - rest.begin());
    const std::string_view word = rest.substr(0, uuid ? 36 : std::max<std::size_t>(length, 1));
    rest.remove_prefix(word.size());
    if (uuid || is_hash(word)) {
      star_fan_out(family, fixed);
      add_star(family);
      continue;
    }
    for (const char c : word) is_digit(c) ? add_star(family) : family.push_back(c);
  }
  return family.append(path.substr(end));
}

bool differ_only_in_digits(std::string_view a, std::string_view b) {
  const std::size_t name = a.rfind('/') + 1;
  if (a.size() != b.size() || a.substr(0, name) != b.substr(0, name)) return false;
  std::size_t last = 0;
  for (std::size_t i = name; i < a.size(); ++i) {
    if (a[i] == b[i]) continue;
    if (std::min(a[i], b[i]) < '0' || std::max(a[i], b[i]) > '9') return false;
    last = i;
  }
  return last < kind_at(a);
}

bool may_tell_digits_apart(std::string_view glob, std::string_view path) {
  if (glob.find('[') != std::string_view::npos) return true;
  while (glob.ends_with('/')) glob.remove_suffix(1);
  if (const std::string_view kind = path.substr(kind_at(path)); glob.ends_with(kind))
    glob.remove_suffix(kind.size());
  // Only its end meets the file's name. A "**/" may stand for nothing.
  for (; !glob.empty(); glob.remove_suffix(1)) {
    if (glob.ends_with('/') && !glob.ends_with("**/")) return false;
    if (glob.back() >= '0' && glob.back() <= '9') return true;
  }
  return false;
}

std::string example_of(std::string family) {
  std::ranges::replace(family, '*', '0');
  return family;
}

}  // namespace harl
