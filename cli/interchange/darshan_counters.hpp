// The text that darshan-parser prints. A row has these fields, with tabs between them:
//   MODULE RANK RECORD COUNTER VALUE FILE MOUNT TYPE
// A record is one process's use of a file, or with rank -1 that of all processes.
#pragma once

#include <map>

#include "cli/interchange/lines.hpp"

namespace harl::interchange {

class DarshanCounters {
 public:
  // Whether the line is a row of any module.
  static bool is_row(std::string_view line);

  // Takes the current line, which is such a row. Only POSIX and STDIO count: what MPI-IO and HDF5
  // move is in POSIX's counters too.
  Status read_row(const Lines& lines);

  // Adds what the rows said to the log. Call it once, after the last.
  void finish(Log& log);

  std::uint32_t processes = 1;  // of the job; set it before the first row

 private:
  struct Record {
    std::string key;  // the text of its rows before COUNTER
    std::string path;
    std::int32_t rank = 0;
    bool is_stdio = false;
    std::map<std::string, double, std::less<>> values;  // by the name after the module's

    [[nodiscard]] double operator[](std::string_view name) const;
  };

  void end_record();
  [[nodiscard]] SideCounters side_of_record(Operation operation) const;

  Record record_;
  std::map<std::string, FileCounters> files_;
};

}  // namespace harl::interchange
