#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <string_view>

namespace tomoloop {

inline double seconds_since(std::chrono::steady_clock::time_point time) noexcept {
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - time).count();
}

struct LatencySummary {
  int64_t count = 0;
  double p50_s = 0;
  double p99_s = 0;
  double p999_s = 0;
  double max_s = 0;
};

/// Counts times from a microsecond to an hour, in steps of 2%. One thread adds, and any may read. All atomics are
/// relaxed, as nothing else depends on these numbers.
class LatencyHistogram {
 public:
  static constexpr int kSteps = 32;  ///< Buckets for each doubling of the time.
  static constexpr int kDoublings = 32;

  static double upper_edge_s(int bucket) { return 1e-6 * std::exp2(static_cast<double>(bucket) / kSteps); }

  void add(double seconds) noexcept {
    const double steps = std::ceil(kSteps * std::log2(std::max(seconds, 1e-6) * 1e6));
    counts_[static_cast<int>(std::clamp<double>(steps, 0, counts_.size() - 1))].fetch_add(1, kRelaxed);
    sum_s_.store(sum_s() + seconds, kRelaxed);
    max_s_.store(std::max(max_s_.load(kRelaxed), seconds), kRelaxed);
  }

  void clear() noexcept {
    for (auto& count : counts_) count.store(0, kRelaxed);
    sum_s_ = max_s_ = 0;
  }

  [[nodiscard]] double sum_s() const noexcept { return sum_s_.load(kRelaxed); }
  [[nodiscard]] int64_t count_up_to(int bucket = kSteps * kDoublings) const noexcept {
    int64_t count = 0;
    for (int n = 0; n <= bucket; ++n) count += counts_[n].load(kRelaxed);
    return count;
  }

  [[nodiscard]] LatencySummary summary() const noexcept {
    const int64_t count = count_up_to();
    const double max_s = max_s_.load(kRelaxed);
    const auto quantile = [&](double share) {
      int bucket = 0;
      for (double left = share * static_cast<double>(count); bucket + 1 < std::ssize(counts_); ++bucket) {
        left -= static_cast<double>(counts_[bucket].load(kRelaxed));
        if (left <= 0) break;
      }
      return std::min(upper_edge_s(bucket), max_s);
    };
    return {count, quantile(0.5), quantile(0.99), quantile(0.999), max_s};
  }

 private:
  static constexpr std::memory_order kRelaxed = std::memory_order_relaxed;

  std::array<std::atomic<int64_t>, kSteps* kDoublings + 1> counts_ = {};
  std::atomic<double> sum_s_ = 0;
  std::atomic<double> max_s_ = 0;
};

/// docs/real-time.md says what each measures.
struct Latencies {
  LatencyHistogram assemble;
  LatencyHistogram queue;
  LatencyHistogram correct;
  LatencyHistogram solve;
  LatencyHistogram publish;
  LatencyHistogram row_to_slice;

  [[nodiscard]] std::array<std::pair<std::string_view, const LatencyHistogram*>, 6> named() const {
    return {{{"assemble", &assemble},
             {"queue", &queue},
             {"correct", &correct},
             {"solve", &solve},
             {"publish", &publish},
             {"row_to_slice", &row_to_slice}}};
  }
};

}  // namespace tomoloop
