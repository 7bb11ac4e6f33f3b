#include "planner/regions.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <numeric>

namespace harl::planner {
namespace {

// After equal sizes the coefficient of variation (CV) is 0, and no change is relative to that.
// The floor is the CV that one request, off by this share, would give among the region's.
constexpr double kNoticedChange = 0.01;

std::optional<std::vector<Division>> divide(std::span<const Extent> sorted, double threshold,
                                            std::size_t limit) {
  std::vector<Division> regions{{}};
  double count = 0;
  double squares = 0;  // of deviations, by Welford's method
  double cv = 0;
  for (std::size_t i = 0; i < sorted.size(); ++i) {
    const double size = sorted[i].size;
    double& mean = regions.back().average_size;
    const double deviation = size - mean;
    mean += deviation / ++count;
    squares += deviation * (size - mean);
    if (squares == 0) continue;

    const double new_cv = std::sqrt(squares / count) / mean;
    const double change = std::abs(new_cv - cv) / std::max(cv, kNoticedChange / std::sqrt(count));
    cv = new_cv;
    if (change < threshold || sorted[i].offset == sorted[i - 1].offset) continue;
    if (regions.size() >= limit) return std::nullopt;
    mean = size - deviation;  // this request belongs to the new region
    regions.push_back({i, size});
    count = 1;
    squares = cv = 0;
  }
  return regions;
}

}  // namespace

// A bucket sort: linear for offsets that are spread out, and with no second copy.
std::vector<Extent> sorted_extents(const Family& family) {
  constexpr std::uint64_t kPerBucket = 512;
  const std::uint64_t size = family.largest();
  const auto shift = std::bit_width(size / (family.transfers / kPerBucket + 2));
  std::vector<std::size_t> next((size >> shift) + 2);
  family.for_each_transfer([&](auto, const Request& r) { ++next[(r.offset >> shift) + 1]; });
  std::partial_sum(next.begin(), next.end(), next.begin());

  std::vector<Extent> extents(family.transfers);
  family.for_each_transfer([&](auto, const Request& r) {
    extents[next[r.offset >> shift]++] = {r.offset, r.size, r.operation};
  });
  std::size_t begin = 0;
  for (const std::size_t end : next) {
    std::sort(extents.data() + begin, extents.data() + end, [](const Extent& a, const Extent& b) {
      return a.offset != b.offset ? a.offset < b.offset : a.size < b.size;
    });
    begin = end;
  }
  return extents;
}

std::vector<Division> divide_by_size(std::span<const Extent> sorted, std::size_t limit) {
  if (sorted.empty()) return {};
  for (std::uint64_t threshold = 1;; threshold *= 4) {
    if (auto regions = divide(sorted, static_cast<double>(threshold), limit)) return *regions;
  }
}

std::vector<std::uint64_t> divide_by_heat(std::span<const Extent> sorted) {
  constexpr std::size_t kMostCells = 64;
  constexpr std::size_t kRequestsPerCell = 32;  // with fewer, chance makes hot spots
  const std::size_t cells = std::min(kMostCells, sorted.size() / kRequestsPerCell);
  if (cells < 2) return {};
  const std::uint64_t width = sorted.back().offset / cells + 1;
  std::array<double, kMostCells> traffic{};
  for (const Extent& extent : sorted) traffic[extent.offset / width] += extent.size;
  const double mean = std::reduce(traffic.begin(), traffic.end()) / static_cast<double>(cells);
  const auto level = [&](std::size_t cell) {
    return int{traffic[cell] > mean / 3} + int{traffic[cell] > 1.5 * mean};
  };

  std::vector<std::uint64_t> cuts;
  for (std::size_t cell = 1; cell < cells; ++cell) {
    if (level(cell) == level(cell - 1)) continue;
    // A cut at a request's offset keeps the rounds after it in step with the requests.
    const auto next = std::ranges::lower_bound(sorted, cell * width, {}, &Extent::offset);
    cuts.push_back(traffic[cell] > 0 ? next->offset : cell * width);
  }
  return cuts;
}

}  // namespace harl::planner
