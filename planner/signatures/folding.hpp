// The analyser's steps. Each folds the items that follow a rule into one item.
#pragma once

#include <set>

#include "planner/signatures/signature.hpp"

namespace harl::planner {

struct Item {
  std::uint64_t offset = 0;
  std::uint64_t start_ns = 0;
  const Shape* shape = nullptr;  // null for a single request
  std::uint32_t size = 0;        // of a single request
  float interval = 0;            // 0 unless steady

  [[nodiscard]] bool looks_like(const Item& other) const {
    return shape == other.shape && size == other.size;
  }
};

// Keeps each shape once, so that items compare by address.
class Shapes {
 public:
  const Shape* keep(Shape shape) { return &*known_.insert(std::move(shape)).first; }

 private:
  std::set<Shape> known_;
};

// The times between a pattern's steps.
class Pace {
 public:
  void step(std::uint64_t from_ns, std::uint64_t to_ns) {
    const double gap = static_cast<double>(static_cast<std::int64_t>(to_ns - from_ns)) * 1e-9;
    steps_ += 1;
    sum_ += gap;
    squares_ += gap * gap;
  }

  // The mean, if the times stay within about a quarter of it; else 0.
  [[nodiscard]] float steady_interval() const {
    if (steps_ < 2 || sum_ <= 0) return 0;
    const double mean = sum_ / steps_;
    return squares_ / steps_ - mean * mean <= mean * mean / 16 ? static_cast<float>(mean) : 0;
  }

 private:
  double steps_ = 0;
  double sum_ = 0;
  double squares_ = 0;
};

enum class Among : std::uint8_t {
  requests,           // of one size at a fixed stride, or contiguous
  requests_any_size,  // at a fixed stride
  patterns,           // of one shape at a fixed stride, which adds a dimension
};

// Both let stray items lie between those of a pattern, and leave them in place.
void fold_strides(std::vector<Item>& items, Among among, Shapes& shapes);
void fold_sequences(std::vector<Item>& items, Shapes& shapes);

}  // namespace harl::planner
