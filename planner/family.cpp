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

void Family::absorb(const Family& other) {
  files.insert(files.end(), other.files.begin(), other.files.end());
  sizes.insert(sizes.end(), other.sizes.begin(), other.sizes.end());
  transfers += other.transfers;
}

std::string kin_of(std::string_view family) {
  const std::size_t name = family.rfind('/') + 1;
  std::string kin;
  for (const char letter : family.substr(0, name)) {
    const bool digit = letter >= '0' && letter <= '9';
    if (!digit || !kin.ends_with('*')) kin += digit ? '*' : letter;
  }
  return kin.append(family.substr(name));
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
