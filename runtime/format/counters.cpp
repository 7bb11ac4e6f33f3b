#include "runtime/format/counters.hpp"

#include <array>

#include "runtime/base/checksum.hpp"
#include "runtime/format/words.hpp"
#include "runtime/layout/range.hpp"

namespace harl {
namespace {

constexpr std::string_view kCountersMagic = "HARLUSE1";

}  // namespace

UsageSample::Request unpack_request(std::uint64_t offset, std::uint64_t who, std::uint64_t when) {
  return {std::min(offset, kMaxOffset - UINT32_MAX),
          static_cast<std::uint32_t>(who),
          static_cast<std::uint32_t>(who >> 32),
          static_cast<std::uint32_t>(when >> 32),
          (when & 1) != 0,
          (when & 2) != 0};
}

std::string format_usage(const UsageSample& sample) {
  std::string out(kCountersMagic);
  put(out, sample.span);
  put(out, sample.count);
  put(out, sample.requests.size());
  for (const UsageSample::Request& request : sample.requests) {
    put(out, request.offset);
    put(out, std::uint64_t{request.client} << 32 | request.size);
    put(out, std::uint64_t{request.millisecond} << 32 | (request.write ? 1U : 0U) |
                 (request.continues ? 2U : 0U));
  }
  out.append(sample.locality.begin(), sample.locality.end());
  put(out, checksum(out));
  return out;
}

Result<UsageSample> parse_usage(std::string_view bytes) {
  if (bytes.size() < 40 || !bytes.starts_with(kCountersMagic))
    return fail(EIO, "these are no counters");
  std::string_view rest = bytes.substr(0, bytes.size() - 8);
  std::string_view sum = bytes.substr(rest.size());
  if (take(sum) != checksum(rest)) return fail(EIO, "the counters fail their checksum");
  rest.remove_prefix(kCountersMagic.size());
  UsageSample sample;
  sample.span = take(rest);
  sample.count = take(rest);
  const std::uint64_t kept = take(rest);
  if (kept > rest.size() / 24) return fail(EIO, "the counters are cut short");
  while (sample.requests.size() < kept) {
    const std::array<std::uint64_t, 3> words = {take(rest), take(rest), take(rest)};
    sample.requests.push_back(unpack_request(words[0], words[1], words[2]));
  }
  sample.locality.assign(rest.begin(), rest.end());
  return sample;
}

}  // namespace harl
