#include "runtime/format/pointer.hpp"

#include "runtime/base/checksum.hpp"

namespace harl {
namespace {

constexpr std::string_view kPointerMagic = "HARL pointer ";
constexpr std::size_t kFirstLine = kShortestRemnant;  // the magic, a digit and a newline
constexpr std::string_view kNotice =
    "This file's data is not here: HARL keeps it on the device directories.\n"
    "Read it with LD_PRELOAD=libharl.so, or get a plain file back with: harl restore FILE\n"
    "A copy of this text is not a copy of the data.\n";
constexpr std::size_t kSumLine = 22;  // "\nsum ", 16 digits, "\n"
constexpr std::size_t kMaxParameters = 8;
constexpr std::size_t kLongestGenerationLine = 80;

std::string sum_line(std::string_view body) { return text("\nsum ", to_hex(checksum(body)), "\n"); }

// Cuts the text up to `separator` off the front.
std::string_view next(std::string_view& rest, char separator) {
  const std::string_view first = rest.substr(0, rest.find(separator));
  rest.remove_prefix(std::min(rest.size(), first.size() + 1));
  return first;
}

std::string_view field(std::string_view& rest, std::string_view key) {
  std::string_view line = next(rest, '\n');
  return next(line, ' ') == key ? line : std::string_view();
}

std::optional<std::uint32_t> parse_word(std::string_view digits, int base) {
  const auto value = parse_number(digits, base);
  if (!value || *value > UINT32_MAX) return std::nullopt;
  return static_cast<std::uint32_t>(*value);
}

std::optional<Pointer> parse_fields(std::string_view rest) {
  const auto file = Id::parse(field(rest, "id"));
  const auto owner = parse_word(field(rest, "owner"), 10);
  std::string_view home = field(rest, "home");
  const auto home_id = Id::parse(next(home, ' '));
  const auto home_path = unescape_name(home);
  std::string_view handle = field(rest, "handle");
  const auto version = parse_word(next(handle, ' '), 10);
  const auto options = parse_word(next(handle, ' '), 16);
  if (!file || !owner || !home_id || !home_path || !home_path->starts_with('/') || !version ||
      !options) {
    return std::nullopt;
  }
  Pointer pointer{*file, *owner, *home_id, *home_path, {*version, *options, {}}};
  while (!handle.empty()) {
    const auto parameter = parse_number(next(handle, ' '), 16);
    if (!parameter || pointer.handle.parameters.size() == kMaxParameters) return std::nullopt;
    pointer.handle.parameters.push_back(*parameter);
  }
  return pointer;
}

std::string generation_line(const Pointer& pointer) {
  const std::optional<Pointer::AtRest>& rest = pointer.at_rest;
  return text("\ngeneration ", to_hex(pointer.generation),
              rest ? text(" size ", rest->size, " blocks ", rest->blocks) : " being written");
}

bool parse_generation(std::string_view body, Pointer& pointer) {
  std::string_view last = body.substr(body.rfind('\n') + 1);
  std::string_view line = field(last, "generation");
  const auto generation = parse_number(next(line, ' '), 16);
  pointer.generation = generation.value_or(0);
  if (next(line, ' ') != "size") return generation.has_value();
  const auto size = parse_number(next(line, ' '));
  const auto blocks = next(line, ' ') == "blocks" ? parse_number(next(line, ' ')) : std::nullopt;
  if (!generation || !size || !blocks || std::max(*size, *blocks) > INT64_MAX) return false;
  pointer.at_rest = {*size, *blocks};
  return true;
}

}  // namespace

Result<std::string> format_pointer(const Pointer& pointer) {
  std::string body = text(kPointerMagic, pointer.version_1 ? "1\n" : "2\n", kNotice, "id ",
                          pointer.file.hex(), "\nowner ", pointer.user, "\nhome ",
                          pointer.home_id.hex(), " ", escape_name(pointer.home), "\nhandle ",
                          pointer.handle.version, " ", to_hex(pointer.handle.options).substr(8));
  for (const std::uint64_t parameter : pointer.handle.parameters) body += " " + to_hex(parameter);
  body += '\n';
  if (body.size() > kPointerSize - kSumLine - (pointer.version_1 ? 0 : kLongestGenerationLine)) {
    return fail(ENAMETOOLONG,
                text("the path of device ", pointer.home, " is too long; keep it to 1,000 bytes"));
  }
  const std::string last = pointer.version_1 ? "" : generation_line(pointer);
  body.resize(kPointerSize - kSumLine - last.size(), ' ');
  body += last;
  return body + sum_line(body);
}

// Any one of three marks is enough, so that damage to the others does not pass it off as data.
bool resembles_pointer(std::string_view bytes) {
  const auto has = [&](std::size_t at, std::string_view mark) {
    return bytes.size() >= at && bytes.substr(at).starts_with(mark);
  };
  const std::size_t half = kNotice.size() / 2;
  const std::size_t sum = kPointerSize - kSumLine;
  return (has(0, kPointerMagic) && has(kFirstLine - 1, "\n")) ||
         has(kFirstLine + half, kNotice.substr(half)) ||
         (has(sum, "\nsum ") && has(kPointerSize - 1, "\n") && has(sum - 100, "        "));
}

Failure damaged_pointer() {
  return fail(
      EIO,
      "its pointer is damaged, as by a program without the library (Open MPI passes the "
      "library to other nodes only with `-x LD_PRELOAD`); `harl fsck --repair` rebuilds it");
}

Result<std::optional<Pointer>> parse_pointer(std::string_view bytes) {
  if (bytes.size() != kPointerSize) return std::nullopt;
  const std::string_view body = bytes.substr(0, kPointerSize - kSumLine);
  if (bytes.substr(body.size()) != sum_line(body) || !body.starts_with(kPointerMagic)) {
    if (resembles_pointer(bytes)) return damaged_pointer();
    return std::nullopt;
  }
  const std::string_view version = body.substr(kPointerMagic.size(), 2);
  if (version != "1\n" && version != "2\n")
    return fail(ENOTSUP, "it was placed by a newer HARL; upgrade HARL");
  std::optional<Pointer> pointer = parse_fields(body.substr(kFirstLine + kNotice.size()));
  if (pointer) pointer->version_1 = version == "1\n";
  if (!pointer || !(pointer->version_1 || parse_generation(body, *pointer)))
    return damaged_pointer();
  return pointer;
}

}  // namespace harl
