// The remapping table against a one-to-one hash table, over a million strided accesses.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <random>
#include <unordered_map>
#include <vector>

#include "runtime/layout/remap.hpp"

namespace harl::bench {
namespace {

constexpr std::uint64_t kAccesses = 1'000'000;
constexpr std::uint64_t kSize = 4096;
constexpr std::uint64_t kStride = 65536;

template <class LookUp>
void look_up_all(benchmark::State& state, bool shuffled, LookUp look_up) {
  std::vector<std::uint64_t> offsets(kAccesses);
  for (std::uint64_t i = 0; i < kAccesses; ++i) offsets[i] = i * kStride;
  if (shuffled) std::shuffle(offsets.begin(), offsets.end(), std::mt19937_64(1));
  while (state.KeepRunning()) {
    std::uint64_t sum = 0;
    for (const std::uint64_t offset : offsets) {
      // A request's transfer lies between two look-ups, so they never overlap in the processor.
      // Here the sum's top bit, which is always 0, makes each wait for the one before.
      sum += look_up(offset + (sum >> 63)).end();
    }
    if (sum != kSize * kAccesses * (kAccesses + 1) / 2) state.SkipWithError("a wrong offset");
  }
}

void signature(benchmark::State& state, bool shuffled) {
  const Remap remap = Remap::make({{{0, kStride, kAccesses, {{{{0, kSize}}}}}}}).value_or(Remap());
  look_up_all(state, shuffled, [&](std::uint64_t offset) { return remap.pack(offset); });
}

void one_to_one(benchmark::State& state, bool shuffled) {
  std::unordered_map<std::uint64_t, Range> table(kAccesses);
  for (std::uint64_t i = 0; i < kAccesses; ++i) table[i * kStride] = {i * kSize, kSize};
  look_up_all(state, shuffled, [&](std::uint64_t offset) { return table.find(offset)->second; });
}

BENCHMARK_CAPTURE(signature, in_order, false);
BENCHMARK_CAPTURE(one_to_one, in_order, false);
BENCHMARK_CAPTURE(signature, shuffled, true);
BENCHMARK_CAPTURE(one_to_one, shuffled, true);

}  // namespace
}  // namespace harl::bench

BENCHMARK_MAIN();
