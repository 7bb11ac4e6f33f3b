#include "planner/family.hpp"

#include <algorithm>
#include <map>

#include "runtime/workspace/plan.hpp"

namespace harl::planner {

std::uint64_t Family::largest() const { return std::ranges::max(sizes); }

std::uint64_t Family::bytes_between(std::uint64_t begin, std::uint64_t end) const {
  std::uint64_t bytes = 0;
  for (const std::uint64_t size : sizes) bytes += std::clamp(size, begin, end) - begin;
  return bytes;
}

std::vector<Family> group_into_families(const Trace& trace) {
  std::map<std::string, std::vector<const FileTrace*>> by_name;
  for (const FileTrace& file : trace.files) by_name[family_of(file.path)].push_back(&file);

  std::vector<Family> families;
  for (const auto& [name, files] : by_name) {
    Family family{name, &trace.clients, files, std::vector<std::uint64_t>(files.size())};
    family.for_each_transfer([&](std::uint32_t file, const Request& request) {
      family.sizes[file] = std::max(family.sizes[file], request.offset + request.size);
      ++family.transfers;
    });
    families.push_back(std::move(family));
  }
  return families;
}

}  // namespace harl::planner
