#include "acquisition/formats/samples.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>

namespace tomoloop {
namespace {

struct Half {
  uint16_t bits;

  explicit operator float() const {
    const int exponent = bits >> 10 & 31;
    const auto fraction = static_cast<float>(bits & 1023);
    float size = exponent == 0 ? std::ldexp(fraction, -24) : std::ldexp(1024 + fraction, exponent - 25);
    if (exponent == 31) size = fraction == 0 ? HUGE_VALF : NAN;
    return bits >> 15 != 0 ? -size : size;
  }
};

template <class From, class To>
void convert_samples(const std::byte* from, size_t count, bool big_endian, std::byte* to) noexcept {
  const auto convert_all = [&](auto swap) {
    for (size_t n = 0; n < count; ++n) {
      std::array<std::byte, sizeof(From)> bytes;
      std::memcpy(bytes.data(), from + n * sizeof(From), sizeof(From));
      if constexpr (swap) std::reverse(bytes.begin(), bytes.end());
      reinterpret_cast<To*>(to)[n] = static_cast<To>(std::bit_cast<From>(bytes));
    }
  };
  big_endian ? convert_all(std::true_type()) : convert_all(std::false_type());
}

template <class From, class To = float>
constexpr Sample sample_for(std::string_view name, PixelType type = PixelType::f32) {
  return {name, sizeof(From), type, convert_samples<From, To>};
}

/// The first four are in the order of PixelType.
constexpr std::array kSamples = {sample_for<uint8_t, uint8_t>("uint8", PixelType::u8),
                                 sample_for<uint16_t, uint16_t>("uint16", PixelType::u16),
                                 sample_for<uint32_t, uint32_t>("uint32", PixelType::u32),
                                 sample_for<float>("float32"),
                                 sample_for<uint64_t>("uint64"),
                                 sample_for<int8_t>("int8"),
                                 sample_for<int16_t>("int16"),
                                 sample_for<int32_t>("int32"),
                                 sample_for<int64_t>("int64"),
                                 sample_for<Half>("float16"),
                                 sample_for<double>("float64")};

}  // namespace

const Sample* find_sample(std::string_view name) noexcept {
  const auto* found = std::ranges::find(kSamples, name, &Sample::name);
  return found == kSamples.end() ? nullptr : found;
}

const Sample& sample_of(PixelType type) noexcept { return kSamples[static_cast<size_t>(type) - 1]; }

}  // namespace tomoloop
