#pragma once

#include <functional>

#include "recon/kernels/backend.hpp"
#include "tests/support/measures.hpp"

namespace tomoloop::test {

using OpenBackend = std::function<std::unique_ptr<Backend>()>;

/// One case's run on one kind of back end, and what it found.
class Trial {
 public:
  explicit Trial(OpenBackend open) : open_(std::move(open)), backend_(open_()) {}

  /// Goes on with `setting`, on a new back end.
  void begin(std::string setting);
  [[nodiscard]] Backend& backend() { return *backend_; }

  /// A NaN fails. So does any error on a device that has failed.
  void expect_at_most(double error, double limit, std::string_view what);
  void expect(bool holds, std::string_view what) { expect_at_most(holds ? 0 : HUGE_VAL, 1, what); }

  /// The largest error as a share of its limit; NaN before the first.
  [[nodiscard]] double worst_share() const { return worst_share_; }
  [[nodiscard]] const std::vector<std::string>& failures() const { return failures_; }
  [[nodiscard]] bool passed() const { return failures_.empty() && worst_share_ <= 1; }

  /// Copies values into new device memory.
  float* upload(const std::vector<float>& values);
  std::vector<float> download(const float* floats, size_t count);

  /// A slab buffer that holds `voxels`, which are [slice][y][x], from slice `first` on.
  SlabRingBuffer upload_volume(const Volume& grid, int depth, int slabs, int64_t first,
                               const std::vector<float>& voxels);
  std::vector<float> download_volume(const SlabRingBuffer& buffer, SliceRange slices);

 private:
  OpenBackend open_;
  std::unique_ptr<Backend> backend_;
  std::string setting_;
  double worst_share_ = NAN;
  std::vector<std::string> failures_;
};

/// Seeded, and uniform from `low` to `high`.
std::vector<float> random_floats(size_t count, unsigned seed, float low = 0, float high = 1);

/// Settings of scanners with awkward sizes and sampling, for every beam and detector.
std::vector<std::string> awkward_scanners();

/// The awkward scanners, some of them again without shells, and some whose volumes have several tiles and layers.
std::vector<std::string> scanners_for_shells();

}  // namespace tomoloop::test
