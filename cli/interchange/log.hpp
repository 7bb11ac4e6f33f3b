// Requests as other tools log them: one row each, in no particular layout on disk.
#pragma once

#include <cstdint>
#include <string>
#include <unordered_map>
#include <vector>

#include "cli/interchange/counters.hpp"
#include "runtime/trace/trace.hpp"

namespace harl::interchange {

struct Row {
  std::uint64_t offset = 0;
  std::uint64_t size = 0;
  std::uint64_t start_ns = 0;
  std::uint64_t duration_ns = 0;
  std::uint32_t file = 0;  // index into Log::files
  std::int32_t rank = -1;
  std::int32_t pid = 0;
  std::int32_t thread = 0;
  Operation operation = Operation::read;
  bool mpi = false;
  bool continues = false;  // as in Request
};

struct CountedFile {
  std::uint32_t file = 0;  // index into Log::files, which has its name after any mapping
  FileCounters counters;
};

class Log {
 public:
  std::vector<std::string> files;
  std::vector<Row> rows;
  std::vector<CountedFile> counted;  // from a log that has totals in place of rows
  std::vector<std::string> notes;    // what the user should know, a line each

  // The index of a name in `files`, which gains it if need be.
  std::uint32_t file_named(std::string_view name);

  // Rows that start together keep their order. The first then starts at 0.
  void order_by_time();

 private:
  std::unordered_map<std::string, std::uint32_t> indexes_;
  std::uint32_t last_ = 0;
};

std::string_view operation_name(Operation operation);

// A count of small units as a number of large ones: 1500 and 3 decimals give "1.500".
std::string scaled(std::uint64_t units, std::size_t decimals);

}  // namespace harl::interchange
