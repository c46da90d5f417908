#pragma once

#include <gtest/gtest.h>

#include "recon/backend.hpp"
#include "tests/support/measures.hpp"

namespace tomoloop::test {

/// A test that every back end has to pass, and the CPU's on each instruction set that the machine has.
class Conformance : public testing::TestWithParam<std::string> {
 protected:
  void SetUp() override;
  void TearDown() override;

  [[nodiscard]] Backend& backend() { return *backend_; }

  /// Device memory with these values in it, and back.
  float* upload(const std::vector<float>& values);
  std::vector<float> download(const float* floats, size_t count);

  /// A ring that holds `voxels`, which are [slice][y][x], from slice `first` on; and back.
  VolumeRing upload_volume(const Volume& grid, int depth, int slabs, int64_t first, const std::vector<float>& voxels);
  std::vector<float> download_volume(const VolumeRing& ring, SliceRange slices);

 private:
  std::unique_ptr<Backend> backend_;
};

/// Seeded, and even from `low` to `high`.
std::vector<float> random_floats(size_t count, unsigned seed, float low = 0, float high = 1);

/// Settings of scanners with awkward sizes and sampling, for every beam and detector.
std::vector<std::string> awkward_scanners();

}  // namespace tomoloop::test
