// Fixed strides. A few runs are followed at once, as a hardware prefetcher does, so a stray request
// or a second pattern in between breaks none of them.
#include <algorithm>

#include "planner/signatures/folding.hpp"

namespace harl::planner {
namespace {

constexpr std::size_t kMostWaiting = 8;  // items that may yet begin a run
constexpr std::size_t kMostInterleaved = 4;
constexpr std::size_t kLongestPause = 16;  // other items, after which a run is over

struct Run {
  std::size_t first = 0;  // indexes of items
  std::size_t second = 0;
  std::size_t last = 0;
  std::uint64_t stride = 0;  // modulo 2^64
  std::uint64_t count = 1;
  std::uint32_t smallest = 0;
  std::uint32_t largest = 0;
  bool strided = true;
  bool contiguous = true;
  std::size_t seen_at = 0;
  Pace pace = {};
};

class StrideFinder {
 public:
  StrideFinder(std::vector<Item>& items, Among among)
      : items_(items), among_(among), owners_(items.size()) {}

  void find() {
    for (std::size_t i = 0; i < items_.size(); ++i) {
      if ((items_[i].shape != nullptr) != (among_ == Among::patterns)) continue;
      ++clock_;
      if (joins_a_run(i) || begins_a_run(i)) continue;
      if (waiting_.size() == kMostWaiting) waiting_.erase(waiting_.begin());
      waiting_.push_back(i);
    }
  }

  void fold(Shapes& shapes) {
    if (runs_.empty()) return;
    std::size_t kept = 0;
    const Run* leader = nullptr;  // of the last pattern, which other runs may still join
    Item* pattern = nullptr;
    Shape shape;
    for (std::size_t i = 0; i < items_.size(); ++i) {
      const Run* run = owners_[i] > 0 ? &runs_[owners_[i] - 1] : nullptr;
      if (run == nullptr || !is_convincing(*run)) {
        items_[kept++] = items_[i];
      } else if (run->first != i) {
        continue;
      } else if (leader != nullptr && take_turns(*leader, *run)) {
        shape.blocks.push_back(
            {static_cast<std::int64_t>(items_[i].offset - pattern->offset), run->largest});
        shape.requests += run->count;
        shape.smallest = std::min(shape.smallest, run->smallest);
        shape.largest = std::max(shape.largest, run->largest);
      } else {
        if (leader != nullptr) pattern->shape = shapes.keep(std::move(shape));
        leader = run;
        shape = shape_of(*run);
        pattern = &items_[kept++];
        *pattern = {items_[i].offset, items_[i].start_ns, nullptr, 0, run->pace.steady_interval()};
      }
    }
    if (leader != nullptr) pattern->shape = shapes.keep(std::move(shape));
    items_.resize(kept);
  }

 private:
  [[nodiscard]] bool steps(const Item& from, const Item& to, std::uint64_t stride) const {
    return to.offset - from.offset == stride &&
           (among_ == Among::requests_any_size || from.looks_like(to));
  }
  [[nodiscard]] bool touches(const Item& from, const Item& to) const {
    return among_ == Among::requests && from.offset + from.size == to.offset;
  }

  bool joins_a_run(std::size_t i) {
    for (std::size_t at = open_.size(); at-- > 0;) {
      const Run& run = runs_[open_[at]];
      const Item& last = items_[run.last];
      const auto place = open_.begin() + static_cast<std::ptrdiff_t>(at);
      if (clock_ - run.seen_at > kLongestPause + 1) {
        open_.erase(place);
      } else if ((run.strided && steps(last, items_[i], run.stride)) ||
                 (run.contiguous && touches(last, items_[i]))) {
        std::rotate(place, place + 1, open_.end());  // the latest run has the first pick
        extend(i);
        return true;
      }
    }
    return false;
  }

  // It takes three requests to suggest a stride, but only two patterns of one shape.
  bool begins_a_run(std::size_t i) {
    const Item& third = items_[i];
    const std::size_t count = waiting_.size();
    for (std::size_t b = count; b-- > count - std::min(count, kMostInterleaved);) {
      const Item& second = items_[waiting_[b]];
      const std::uint64_t stride = third.offset - second.offset;
      const bool strided = steps(second, third, stride);
      if (strided && among_ == Among::patterns) return begin(waiting_[b], i);
      const bool contiguous = touches(second, third);
      for (std::size_t a = b; (strided || contiguous) && a-- > 0;) {
        const Item& first = items_[waiting_[a]];
        if ((strided && steps(first, second, stride)) || (contiguous && touches(first, second))) {
          begin(waiting_[a], waiting_[b]);
          extend(i);
          return true;
        }
      }
    }
    return false;
  }

  bool begin(std::size_t first, std::size_t second) {
    std::erase_if(waiting_, [&](std::size_t i) { return i == first || i == second; });
    const Item& item = items_[first];
    open_.push_back(runs_.size());
    runs_.push_back(
        {first, second, first, items_[second].offset - item.offset, 1, item.size, item.size});
    owners_[first] = static_cast<std::uint32_t>(runs_.size());
    extend(second);
    return true;
  }

  void extend(std::size_t i) {
    Run& run = runs_[open_.back()];
    const Item& last = items_[run.last];
    const Item& item = items_[i];
    run.strided = run.strided && steps(last, item, run.stride);
    run.contiguous = run.contiguous && touches(last, item);
    run.smallest = std::min(run.smallest, item.size);
    run.largest = std::max(run.largest, item.size);
    run.pace.step(last.start_ns, item.start_ns);
    run.last = i;
    run.seen_at = clock_;
    ++run.count;
    owners_[i] = static_cast<std::uint32_t>(open_.back() + 1);
  }

  // Shuffled requests make short runs by chance, the more so if strays are allowed.
  [[nodiscard]] bool is_convincing(const Run& run) const {
    return among_ == Among::patterns || run.count >= 8 ||
           (run.count >= 4 && run.last - run.first <= run.count);
  }

  // Runs that alternate with one stride are one pattern of several blocks.
  [[nodiscard]] bool take_turns(const Run& leader, const Run& run) const {
    return among_ == Among::requests && leader.strided && run.strided &&
           run.stride == leader.stride && run.first < leader.second &&
           leader.count - run.count <= 1;
  }

  [[nodiscard]] Shape shape_of(const Run& run) const {
    const Item& first = items_[run.first];
    const Item& last = items_[run.last];
    Shape shape = first.shape != nullptr
                      ? *first.shape
                      : Shape{{{0, run.largest}}, {}, 1, run.smallest, run.largest};
    shape.requests *= run.count;
    if (run.strided) {
      shape.dimensions.push_back({static_cast<std::int64_t>(run.stride), run.count});
    } else {
      shape.blocks.front().size = last.offset + last.size - first.offset;
    }
    return shape;
  }

  std::vector<Item>& items_;
  Among among_;
  std::vector<std::uint32_t> owners_;  // for each item, its run's index plus 1
  std::vector<Run> runs_;
  std::vector<std::size_t> open_;
  std::vector<std::size_t> waiting_;
  std::size_t clock_ = 0;
};

}  // namespace

void fold_strides(std::vector<Item>& items, Among among, Shapes& shapes) {
  StrideFinder finder(items, among);
  finder.find();
  finder.fold(shapes);
}

}  // namespace harl::planner
