#include "runtime/workspace/input.hpp"

#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <numeric>
#include <vector>

#include "runtime/base/text.hpp"

namespace harl {
namespace {

constexpr std::string_view kUnits = "kmgtp";

void append_utf8(std::string& out, std::uint32_t code) {
  const int more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  out += static_cast<char>(more == 0 ? code : (0xff80U >> more) | code >> (6 * more));
  for (int i = more; i-- > 0;) out += static_cast<char>(0x80 | (code >> (6 * i) & 0x3f));
}

// iconv would load a module and call malloc.
std::string from_utf16(std::string_view bytes, bool big_endian) {
  const auto unit = [&](std::size_t at) -> std::uint32_t {
    const std::uint32_t first = static_cast<unsigned char>(bytes[at]);
    const std::uint32_t second = static_cast<unsigned char>(bytes[at + 1]);
    return big_endian ? first << 8 | second : second << 8 | first;
  };
  std::string out;
  for (std::size_t at = 0; at + 1 < bytes.size(); at += 2) {
    std::uint32_t code = unit(at);
    if (code >> 10 == 0x36 && at + 3 < bytes.size() && unit(at + 2) >> 10 == 0x37) {
      at += 2;
      code = 0x10000 + ((code & 0x3ff) << 10 | (unit(at) & 0x3ff));
    }
    append_utf8(out, code);
  }
  return out;
}

std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char c : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 1; j < row.size(); ++j) {
      const std::size_t swapped = diagonal + (c == b[j - 1] ? 0 : 1);
      diagonal = std::exchange(row[j], std::min({row[j] + 1, row[j - 1] + 1, swapped}));
    }
  }
  return row.back();
}

}  // namespace

std::string decode_text(std::string_view bytes) {
  std::string wide;
  if (bytes.size() >= 2 && (bytes[0] != '\0' || bytes[1] != '\0')) {
    const bool big_endian = bytes.starts_with("\xfe\xff") || bytes[0] == '\0';
    if (big_endian || bytes.starts_with("\xff\xfe") || bytes[1] == '\0') {
      wide = from_utf16(bytes, big_endian);
      bytes = wide;
    }
  }
  while (bytes.starts_with("\xef\xbb\xbf")) bytes.remove_prefix(3);
  std::string out;
  out.reserve(bytes.size());
  while (bytes.find('\r') != std::string_view::npos) {
    out += take_until(bytes, '\r');
    if (!bytes.starts_with('\n')) out += '\n';
  }
  out += bytes;
  return out;
}

std::string lower_case(std::string_view words) {
  std::string out(words);
  for (char& c : out) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return out;
}

std::string_view trim(std::string_view words) {
  constexpr std::string_view kBlank = " \t\r\n";
  words.remove_prefix(std::min(words.find_first_not_of(kBlank), words.size()));
  return words.substr(0, words.find_last_not_of(kBlank) + 1);
}

Result<std::uint64_t> parse_size(std::string_view words) {
  const auto refuse = [&](std::string_view why) {
    return fail(EINVAL, text("\"", escape_name(words), "\" ", why));
  };
  constexpr std::string_view kNoSize = "is not a size; write it like 4096, 64K or 1.5GiB";
  const std::string lower = lower_case(trim(words));
  const std::size_t digits = std::min(lower.find_first_not_of("0123456789."), lower.size());
  std::string_view unit = trim(std::string_view(lower).substr(digits));
  std::size_t shift = 0;
  if (const auto at = kUnits.find(unit.empty() ? ' ' : unit[0]); at != std::string_view::npos) {
    shift = 10 * (at + 1);
    unit.remove_prefix(unit.substr(1).starts_with('i') ? 2 : 1);
  }
  const std::string number = lower.substr(0, digits);
  const char* const end = number.data() + number.size();
  double value = 0;
  const auto read = std::from_chars(number.data(), end, value);
  if (read.ec == std::errc::result_out_of_range) value = 0x1p63;
  if (read.ec == std::errc::invalid_argument || read.ptr != end) return refuse(kNoSize);
  if (!unit.empty() && unit != "b") return refuse(kNoSize);
  value *= static_cast<double>(std::uint64_t{1} << shift);
  if (value >= 0x1p63) return refuse("is too large; a size is below 8192P");
  if (const auto whole = parse_number(number)) return *whole << shift;
  const auto bytes = static_cast<std::uint64_t>(value);
  if (shift == 0 && static_cast<double>(bytes) != value) return refuse(kNoSize);
  return bytes;
}

std::string exact_size(std::uint64_t bytes) {
  std::size_t unit = 0;
  for (; bytes != 0 && bytes % 1024 == 0 && unit < kUnits.size(); ++unit) bytes /= 1024;
  return unit == 0 ? text(bytes) : text(bytes, std::string_view("KMGTP").substr(unit - 1, 1));
}

std::string suggest(std::string_view word, std::span<const std::string_view> choices) {
  std::string all;
  std::string_view closest;
  std::size_t least = 2 + word.size() / 4;
  for (const std::string_view choice : choices) {
    all += text(all.empty() ? "" : ", ", choice);
    if (const std::size_t distance = edit_distance(word, choice); distance < least) {
      least = distance;
      closest = choice;
    }
  }
  return closest.empty() ? text("use one of ", all) : text("did you mean \"", closest, "\"?");
}

}  // namespace harl
