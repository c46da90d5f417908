#pragma once

#include "recon/snapshot/snapshot.hpp"
#include "recon/streaming/solver.hpp"

namespace tomoloop {

/// Copies views, a sinogram and planes of the unfinished volume into a Snapshot. The sinogram grows in device memory,
/// so that a GPU is waited for only when something is wanted, and once a turn.
class SnapshotWriter {
 public:
  SnapshotWriter(const Scanner& scanner, Backend& backend, const Solver& solver, Snapshot& snapshot);

  void begin_scan() noexcept;

  /// Takes a batch whose frames have not been given back yet.
  void add(std::span<const View> views, std::span<const Frame> frames, const float* corrected, bool last) noexcept;

  /// Whether `show_progress` is wanted, and would show anything new.
  [[nodiscard]] bool owes_progress() noexcept;
  void show_progress(const CorrectionTotals& totals) noexcept;

  /// Call it before the solver finishes.
  void end_scan(const CorrectionTotals& totals) noexcept;

 private:
  void add_lines(std::span<const View> views, const float* corrected) noexcept;
  void fetch_lines() noexcept;
  void keep_if_denser() noexcept;
  void show_view(const Frame& frame, const float* corrected) noexcept;
  void show_partial_planes(const UnfinishedVolume& volume) noexcept;
  void fetch(const float* from, const StridedBox& box, Image& image) noexcept;

  Detector detector_;
  ViewLayout layout_;
  bool helical_;
  bool has_planes_;
  Backend& backend_;
  const Solver& solver_;
  Snapshot& snapshot_;
  int row_;
  int view_step_;
  std::vector<double> angles_deg_;  ///< The angle of each sinogram line.
  float* lines_;
  float* scratch_ = nullptr;

  int64_t lines_begun_ = 0;
  int64_t lines_fetched_ = 0;
  double densest_ = -1;  ///< The sum of the kept sinogram; -1 if that is not from this scan.
  bool changed_ = false;
  bool open_ = false;
};

}  // namespace tomoloop
