// The traced files that will share a layout.
#pragma once

#include <string>
#include <vector>

#include "runtime/trace/trace.hpp"

namespace harl::planner {

struct Family {
  std::string name;
  const std::vector<Client>* clients = nullptr;
  std::vector<const FileTrace*> files;
  std::vector<std::uint64_t> sizes;  // of each file, as far as its requests reach
  std::uint64_t transfers = 0;

  [[nodiscard]] std::uint64_t largest() const;

  // What all the files together have between two offsets.
  [[nodiscard]] std::uint64_t bytes_between(std::uint64_t begin, std::uint64_t end) const;

  void absorb(const Family& other);

  // Calls visit(file index, request) for each request that moved data.
  template <class Visit>
  void for_each_transfer(Visit visit) const {
    for (std::uint32_t file = 0; file < files.size(); ++file) {
      for (const Request& request : files[file]->requests) {
        if (request.operation != Operation::sync && request.size > 0) visit(file, request);
      }
    }
  }
};

// In order of name. The families point into `trace`.
std::vector<Family> group_into_families(const Trace& trace);

// Equal for families that differ only in the numbers of their directories, as "rank7/out" and
// "rank8/out" do. They compete for the devices as one family's files do, so they are planned as
// one.
std::string kin_of(std::string_view family);

}  // namespace harl::planner
