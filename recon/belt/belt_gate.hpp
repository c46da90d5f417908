#pragma once

#include "recon/belt/belt_course.hpp"
#include "recon/streaming/solver.hpp"

namespace tomoloop {

/// A screened view on its way to the solver.
struct NumberedView {
  Frame frame;
  int64_t number = 0;        ///< The solver's.
  double z_mm = 0;           ///< The solver's.
  bool starts_pass = false;  ///< As in View.
  OrbitFit fit = {};
};

/// Keeps the views of an empty belt from the solver, which repeats its last slice for them. To the solver the belt is
/// shorter by that much. While the gate is shut it holds the latest views, so that an object loses none of those in
/// which it was still too faint to be noticed.
class BeltGate {
 public:
  /// The most frames that it holds; 0 if this scanner has no use for a gate.
  static int held_frames(const Scanner& scanner);

  BeltGate(const Scanner& scanner, Solver& solver, FramePool* frames);

  void begin_scan() noexcept;

  /// Takes a view, which `next` may give back. `may_shut` says that the belt is empty, from the solver's last final
  /// slice up to this view. `next` must have been drained.
  void add(const NumberedView& view, bool may_shut) noexcept;
  void open() noexcept;

  /// The next view for the solver, with the number and the position that it has there.
  std::optional<NumberedView> next() noexcept;

  /// The views of this scan that the solver has been spared.
  [[nodiscard]] int64_t views_passed_over() const noexcept { return passed_over_; }

  /// What is taken off a view's number.
  [[nodiscard]] int64_t numbers_cut() const noexcept { return numbers_cut_; }

 private:
  NumberedView pop() noexcept;
  void pass_over_oldest() noexcept;

  Solver& solver_;
  FramePool* frames_;
  double slice_mm_;                 ///< Negative where the slices run toward -z.
  std::vector<NumberedView> held_;  ///< A ring buffer.
  size_t first_ = 0;
  size_t count_ = 0;
  bool is_shut_ = false;
  bool has_cut_ = false;  ///< Views have been passed over since the solver's last.
  NumberedView fed_;
  double farthest_ = 0;  ///< The solver's farthest table position, in slices along the feed.
  int64_t slices_cut_ = 0;
  int64_t numbers_cut_ = 0;
  int64_t passed_over_ = 0;
};

}  // namespace tomoloop
