// The formats of other tools (docs/reference/traces.md).
#pragma once

#include <functional>

#include "cli/interchange/lines.hpp"

namespace harl::interchange {

// Detects the format and the encoding, and adds the requests to `log`. Returns the format's name.
// `rank` is for a format that has none.
Result<std::string_view> read_log(std::string bytes, const std::string& name, std::int32_t rank,
                                  Log& log);

// Each `starts_` says whether a line opens the format, and its reader goes on from that line.
bool starts_csv(std::string_view line);
bool starts_darshan(std::string_view line);
bool starts_fio(std::string_view line);
Status read_csv(Lines& lines, Log& log);
Status read_darshan(Lines& lines, Log& log);
Status read_fio(Lines& lines, std::int32_t rank, Log& log);

using LineSink = std::function<void(std::string_view)>;

// The rows are in order of time, and their files' names are absolute.
void write_csv(const Log& log, const LineSink& sink);
void write_perfetto(const Log& log, const LineSink& sink);
Status write_fio(const Log& log, const LineSink& sink);

}  // namespace harl::interchange
