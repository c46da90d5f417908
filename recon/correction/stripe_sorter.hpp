#pragma once

#include "recon/kernels/backend.hpp"

namespace tomoloop {

/// Vo's sorting method, for stripes that change with the brightness and so make partial rings. Each column of a
/// sinogram is sorted, so that it is compared with its neighbours at the same rank, and not the same view. The sorting
/// is done on the host, after the scan's last view.
class StripeSorter {
 public:
  StripeSorter(const Scanner& scanner, Backend& backend, ImageKernels& kernels);

  /// Removes the stripes from a whole scan's views, in place.
  void remove(float* views, int count) noexcept;

 private:
  struct Ranked {
    float value;
    int view;
  };

  void sort_and_smooth(int views) noexcept;
  void correct(int views) noexcept;

  ViewLayout layout_;
  Rings rings_;
  double axis_column_;
  Backend& backend_;
  ImageKernels& kernels_;
  size_t size_;
  float* on_device_;
  float* sinogram_;  ///< [view][column]
  float* smooth_;    ///< [rank][column]
  Ranked* ranks_;    ///< [column][rank]
  std::vector<float> means_;
  std::vector<float> scratch_;
};

}  // namespace tomoloop
