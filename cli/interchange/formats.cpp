#include "cli/interchange/formats.hpp"

#include "runtime/base/text.hpp"
#include "runtime/workspace/input.hpp"

namespace harl::interchange {
namespace {

// Room for a title, or for what a terminal showed before the log.
constexpr int kMostLinesBeforeHeader = 40;

Result<std::string_view> read_lines(Lines& lines, std::int32_t rank, Log& log) {
  for (int seen = 0; seen < kMostLinesBeforeHeader && lines.next(); ++seen) {
    const std::string line = lower_case(trim(lines.line().substr(0, 4096)));
    if (starts_fio(line)) {
      HARL_TRY(read_fio(lines, rank, log));
      return "fio";
    }
    if (starts_darshan(line)) {
      HARL_TRY(read_darshan(lines, log));
      return "darshan";
    }
    if (starts_csv(line)) {
      HARL_TRY(read_csv(lines, log));
      return "csv";
    }
  }
  return fail(EINVAL, text(lines.name(), " is not the output of Darshan's parsers, a fio iolog, ",
                           "or CSV under the header file,rank,op,offset,length,start,duration"));
}

}  // namespace

Result<std::string_view> read_log(std::string bytes, const std::string& name, std::int32_t rank,
                                  Log& log) {
  bytes = decode_text(bytes);
  if (trim(bytes).empty()) return fail(EINVAL, name + " is empty");
  if (bytes.find('\0') != std::string::npos) {
    return fail(EINVAL, text(name, " is not UTF-8 or UTF-16 text; unpack it, or save it as CSV"));
  }
  if (bytes.ends_with('\x1a')) bytes.pop_back();  // what DOS tools end a file with
  Lines lines(bytes, name);
  const std::size_t before = log.rows.size() + log.counted.size();
  const std::string_view format = HARL_TRY(read_lines(lines, rank, log));
  if (log.rows.size() + log.counted.size() > before) return format;
  if (format != "darshan") return fail(EINVAL, name + " holds no request with an offset");
  return fail(EINVAL,
              text(name, " holds no read or write of a file; if the job ran without ",
                   "DXT_ENABLE_IO_TRACE=1, import the binary log or the output of darshan-parser"));
}

}  // namespace harl::interchange
