#include "acquisition/assembler.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

namespace tomoloop {

bool Assembler::RecentFrames::insert(int64_t index) noexcept {
  if (index > highest) {
    behind_highest <<= std::min<size_t>(index - highest, kHistory);
    highest = index;
  }
  const auto age = static_cast<size_t>(highest - index);
  if (age >= kHistory || behind_highest[age]) return false;
  behind_highest[age] = true;
  return true;
}

Assembler::Assembler(const Scanner& scanner, FrameSink& sink, const Past& past)
    : detector_(scanner.detector),
      plan_(scanner.trajectory),
      longest_stale_run_(
          std::max<int64_t>(std::llround(scanner.trajectory.views_per_turn()), int64_t{2} * kViewWindow)),
      may_drop_(scanner.runtime.overflow == Overflow::drop),
      sink_(sink),
      poses_(plan_.views),
      counts_(past.counts),
      ended_scans_(past.ended_scans),
      scans_(past.scans) {
  for (Partial& partial : views_) partial.has_row.resize(detector_.sent_rows());
  for (Partial& partial : references_) partial.has_row.resize(detector_.sent_rows());
  jumped_.has_row.resize(detector_.sent_rows());
}

Rejection Assembler::push(std::span<const std::byte> header, std::span<const std::byte> pixels) noexcept {
  RowHeader fields;
  verdict_ = Rejection::none;
  dropped_last_ = false;
  const Rejection fault = decode(header, pixels.size(), detector_, fields);
  const bool is_pose = fields.kind == MessageKind::pose;
  const bool is_of_a_view = is_pose || fields.kind == MessageKind::projection;
  if (fault == Rejection::none && is_of_a_view && plan_.views == 0) resume_if_due(fields);
  const bool foreign = !open_ || fields.scan != counts_.scan;
  if (fault != Rejection::none) {
    reject(fault);
  } else if (fields.kind == MessageKind::begin) {
    on_begin(fields);
  } else if (foreign && (!(fields.carries_rows() || is_pose) || has_ended(fields.scan))) {
    reject(Rejection::stale_scan);
  } else {
    if (foreign) open(fields.scan);
    switch (fields.kind) {
      case MessageKind::abort: close(ScanEnding::abort); break;
      case MessageKind::end: on_end(fields); break;
      case MessageKind::projection: on_projection(fields, pixels); break;
      case MessageKind::pose: on_pose(fields, pixels); break;
      default: on_reference(fields, pixels); break;
    }
    if (open_) release_whole_frames();
  }
  return verdict_;
}

Rejection Assembler::push_slot(const RowHeader& header, std::span<std::byte> pixels) noexcept {
  offered_slot_ = pixels.data();
  const Rejection verdict = push(header.bytes(), pixels);
  if (offered_slot_ != nullptr) sink_.return_slot(std::exchange(offered_slot_, nullptr));
  return verdict;
}

void Assembler::reject(Rejection rejection) noexcept {
  ++counts_.messages_rejected;
  counts_.last_rejection = verdict_ = rejection;
}

void Assembler::open(uint32_t scan) noexcept {
  discard_jump();
  close(ScanEnding::superseded);
  start_scan(scan, 0, false);
}

void Assembler::resume(uint32_t scan, int64_t first_view) noexcept {
  discard_jump();
  close(ScanEnding::superseded);
  start_scan(scan, first_view, true);
}

void Assembler::start_scan(uint32_t scan, int64_t first_view, bool resumes) noexcept {
  open_ = true;
  saw_begin_ = begun_again_ = false;
  may_replace_ = {};
  next_view_ = views_begun_ = counts_.first_view = first_view;
  announced_.reset();
  recent_references_ = {};
  stale_ = {};
  if (!resumes) poses_.begin_scan();
  counts_.scan = scan;
  counts_.views_expected = plan_.views;
  sink_.begin_scan(scan, resumes);
}

/// A belt never stops for good. Its scan carries on if it had been given up, or if stale views keep coming for a turn:
/// then the sender has started over, and its begin was lost.
void Assembler::resume_if_due(const RowHeader& header) noexcept {
  const auto view = static_cast<int64_t>(header.frame);
  const bool own = open_ && header.scan == counts_.scan;
  if (own ? view >= next_view_ : !has_ended(header.scan)) {
    stale_ = {};
    return;
  }
  const int64_t end = last_ended_.first_view + last_ended_.views_expected;
  const bool goes_on = !open_ && header.scan == last_ended_.scan && view >= end;
  if (goes_on && last_ended_.ending == ScanEnding::abort) return;
  if (goes_on && last_ended_.ending == ScanEnding::timeout) return resume(header.scan, end);
  if (header.scan != stale_.scan || view + kViewWindow < stale_.latest) stale_ = {header.scan};
  stale_.views += view > stale_.latest ? 1 : 0;
  stale_.latest = std::max(stale_.latest, view);
  if (stale_.views > longest_stale_run_) resume(header.scan, goes_on ? end : view + 1 - stale_.views);
}

void Assembler::close(ScanEnding ending) noexcept {
  if (!open_) return;
  discard_jump();
  release_views_before(views_begun_);
  while (reference_count_ > 0) release_reference();
  counts_.ending = announced_ && ending != ScanEnding::abort ? ScanEnding::end : ending;
  counts_.views_expected = std::max({plan_.views, views_begun_, announced_.value_or(0)}) - counts_.first_view;
  sink_.end_scan(counts_);
  ended_scans_[scans_++ % ended_scans_.size()] = counts_.scan;
  open_ = false;
  last_ended_ = std::exchange(counts_, {});
}

void Assembler::on_begin(const RowHeader& header) noexcept {
  // The open scan's own begin may be late or repeated. What follows it tells whether the sender started over.
  if (!open_ || header.scan != counts_.scan || (announced_ && saw_begin_)) {
    open(header.scan);
  } else if (saw_begin_ || views_begun_ > kLeadingViews) {
    ++counts_.messages_duplicate;
    begun_again_ = true;
    may_replace_ = {true, true};
  }
  saw_begin_ = true;
}

void Assembler::on_end(const RowHeader& header) noexcept {
  const auto views = static_cast<int64_t>(header.frame);
  if (announced_) {
    ++counts_.messages_duplicate;
    return;
  }
  if (jumped_.started && views > jumped_.frame.index &&
      (views <= plan_.views || views < jumped_.frame.index + kViewWindow))
    believe_jump();
  if (views > plan_.views && is_far_ahead(header.frame)) {
    reject(Rejection::frame_number);
    close(ScanEnding::abort);
  } else {
    announced_ = views;
  }
}

void Assembler::on_projection(const RowHeader& header, std::span<const std::byte> pixels) noexcept {
  const auto view = static_cast<int64_t>(header.frame);
  if (plan_.views > 0 && view >= plan_.views) return reject(Rejection::frame_number);
  if (const Partial& known = views_[view % kViewWindow];
      begun_again_ && (view < next_view_ || (known.whole() && known.frame.index == view))) {
    start_over();
  }
  if (view < next_view_) {
    const bool repeated = static_cast<size_t>(next_view_ - view) <= kHistory && was_received_[view % kHistory];
    ++(repeated ? counts_.messages_duplicate : counts_.messages_late);
  } else if (view >= views_begun_ + kViewWindow && view >= announced_.value_or(0)) {
    on_jump(header, pixels);
  } else {
    if (views_begun_ > jumped_from_ + kLeadingViews || view == jumped_.frame.index) discard_jump();
    place_view(header, pixels);
  }
}

void Assembler::on_pose(const RowHeader& header, std::span<const std::byte> numbers) noexcept {
  const auto view = static_cast<int64_t>(header.frame);
  if (plan_.views > 0 && view >= plan_.views) return reject(Rejection::frame_number);
  if (begun_again_ && view < views_begun_) start_over();
  ViewGeometry geometry;
  std::memcpy(&geometry, numbers.data(), sizeof geometry);
  if (!poses_.enter(view, geometry)) ++counts_.messages_duplicate;
}

void Assembler::start_over() noexcept {
  --counts_.messages_duplicate;  // the begin was none
  open(counts_.scan);
  saw_begin_ = true;
}

void Assembler::on_jump(const RowHeader& header, std::span<const std::byte> pixels) noexcept {
  const auto view = static_cast<int64_t>(header.frame);
  const int64_t apart = std::abs(view - jumped_.frame.index);
  // Only a jump that costs turns of empty slices needs its second view close by.
  const bool borne_out = apart < kViewWindow || (view > jumped_.frame.index && !is_far_ahead(header.frame));
  if (jumped_.started && apart > 0 && borne_out) {
    believe_jump();
    if (view < views_begun_ + kViewWindow) return place_view(header, pixels);
  }
  if (apart > 0) discard_jump();
  if (!jumped_.started) {
    start(jumped_, header);
    jumped_from_ = views_begun_;
  }
  dropped_last_ = jumped_.frame.pixels == nullptr;
  add_rows(jumped_, header, pixels);
}

void Assembler::believe_jump() noexcept {
  const int64_t view = jumped_.frame.index;
  if (plan_.views == 0 && is_far_ahead(view) && views_begun_ > counts_.first_view && !table_has_stood()) {
    jumped_.started = false;  // so that it outlives the scan
    const int64_t end = views_begun_;
    close(ScanEnding::gap);
    start_scan(last_ended_.scan, end, true);
    jumped_.started = true;
  }
  release_views_before(view - kViewWindow + 1);
  views_begun_ = std::max(views_begun_, view + 1);
  std::swap(views_[view % kViewWindow], jumped_);
}

void Assembler::discard_jump() noexcept {
  if (!std::exchange(jumped_.started, false)) return;
  if (jumped_.frame.pixels != nullptr) sink_.return_slot(jumped_.frame.pixels);
  ++counts_.messages_rejected;
  counts_.last_rejection = Rejection::frame_number;
}

void Assembler::place_view(const RowHeader& header, std::span<const std::byte> pixels) noexcept {
  const auto view = static_cast<int64_t>(header.frame);
  release_views_before(view - kViewWindow + 1);
  if (view >= views_begun_) {
    views_begun_ = view + 1;
    table_mm_ = header.z_mm;
    begun_again_ = false;
    may_replace_ = {};
  }
  Partial& partial = views_[view % kViewWindow];
  if (!partial.started) start(partial, header);
  dropped_last_ = partial.frame.pixels == nullptr;
  add_rows(partial, header, pixels);
}

void Assembler::on_reference(const RowHeader& header, std::span<const std::byte> pixels) noexcept {
  const auto kind = static_cast<FrameKind>(header.kind);
  const auto index = static_cast<int64_t>(header.frame);
  const size_t group = kind == FrameKind::flat ? 1 : 0;
  const bool anew = begun_again_ && index == 0 && header.first_row == 0;
  if (anew && views_begun_ > 0) start_over();
  const bool replaces = anew && std::exchange(may_replace_[group], false);
  if (replaces) {
    while (reference_count_ > 0) release_reference();
    recent_references_[group] = {};
    (kind == FrameKind::flat ? counts_.flats : counts_.darks) = 0;
  }
  for (int n = 0; n < reference_count_; ++n) {
    if (reference(n).frame.kind == kind && reference(n).frame.index == index) {
      add_rows(reference(n), header, pixels);
      return;
    }
  }
  if (!recent_references_[group].insert(index)) {
    ++counts_.messages_duplicate;
    return;
  }
  if (reference_count_ == kReferenceWindow) release_views_before(reference(0).before_view);
  if (reference_count_ == kReferenceWindow) release_reference();
  Partial& partial = reference(reference_count_++);
  start(partial, header);
  partial.frame.replaces = replaces;
  partial.before_view = views_begun_ <= kLeadingViews ? 0 : views_begun_;
  add_rows(partial, header, pixels);
}

void Assembler::start(Partial& partial, const RowHeader& header) noexcept {
  partial.started = true;
  partial.rows_left = detector_.sent_rows();
  std::fill(partial.has_row.begin(), partial.has_row.end(), false);
  const bool is_view = header.kind == MessageKind::projection;
  std::byte* slot = std::exchange(offered_slot_, nullptr);
  if (slot == nullptr && !(is_view && drop_next_)) slot = sink_.take_slot(is_view && may_drop_);
  partial.frame = {.kind = static_cast<FrameKind>(header.kind),
                   .type = header.pixel,
                   .index = static_cast<int64_t>(header.frame),
                   .pixels = slot,
                   .full_scale = header.full_scale};
}

void Assembler::add_rows(Partial& partial, const RowHeader& header, std::span<const std::byte> pixels) noexcept {
  Frame& frame = partial.frame;
  if (header.pixel != frame.type) {
    reject(Rejection::pixel_type);
    return;
  }
  const size_t row_bytes = pixels.size() / header.row_count;
  const int rows_left = partial.rows_left;
  const bool copies = frame.pixels != nullptr && frame.pixels != pixels.data();
  for (size_t n = 0; n < header.row_count; ++n) {
    const size_t row = header.first_row + n;
    if (partial.has_row[row]) continue;
    partial.has_row[row] = true;
    --partial.rows_left;
    if (copies) std::memcpy(frame.pixels + row * row_bytes, &pixels[n * row_bytes], row_bytes);
  }
  if (partial.rows_left == rows_left) {
    ++counts_.messages_duplicate;
    return;
  }
  // If a frame's messages disagree about its pose or monitor, the message with row 0 wins, whatever their order.
  const auto adopt = [&](auto& value, auto told) {
    if (std::isnan(value) || (header.first_row == 0 && !std::isnan(told))) value = told;
  };
  adopt(frame.pose.angle_deg, header.angle_deg);
  adopt(frame.pose.z_mm, header.z_mm);
  adopt(frame.monitor, header.monitor);
}

void Assembler::release_whole_frames() noexcept {
  const bool views_may_leave = views_begun_ > kLeadingViews || announced_;
  while (true) {
    if (reference_count_ > 0 && reference(0).before_view <= next_view_) {
      if (!reference(0).whole()) break;
      release_reference();
    } else if (views_may_leave && views_[next_view_ % kViewWindow].whole()) {
      release_view();
    } else {
      break;
    }
  }
  if (!announced_) return;
  const int64_t awaited = plan_.views > 0 ? std::min(*announced_, plan_.views) : *announced_;
  if (next_view_ >= std::max(awaited, views_begun_)) close(ScanEnding::end);
}

void Assembler::release_views_before(int64_t view) noexcept {
  while (next_view_ < view) {
    while (reference_count_ > 0 && reference(0).before_view <= next_view_) release_reference();
    if (next_view_ >= views_begun_ && static_cast<size_t>(view - next_view_) > kHistory) {
      next_view_ = view - static_cast<int64_t>(kHistory);  // skips views that are neither held nor remembered
    }
    release_view();
  }
}

void Assembler::release_view() noexcept {
  Partial& partial = views_[next_view_ % kViewWindow];
  const bool kept = partial.started && partial.frame.pixels != nullptr;
  was_received_[next_view_++ % kHistory] = partial.whole();
  if (kept && partial.whole()) {
    ++counts_.views_received;
    partial.frame.geometry = poses_.find(partial.frame.index);
    sink_.add_frame(partial.frame);
  } else if (kept) {
    ++counts_.views_incomplete;
    sink_.return_slot(partial.frame.pixels);
  } else if (partial.started) {
    ++counts_.views_dropped;
  }
  partial.started = false;
}

void Assembler::release_reference() noexcept {
  Partial& partial = reference(0);
  if (partial.whole()) {
    ++(partial.frame.kind == FrameKind::dark ? counts_.darks : counts_.flats);
    sink_.add_frame(partial.frame);
  } else {
    ++counts_.references_incomplete;
    sink_.return_slot(partial.frame.pixels);
  }
  first_reference_ = (first_reference_ + 1) % kReferenceWindow;
  --reference_count_;
}

bool Assembler::is_far_ahead(uint64_t view) const noexcept {
  return view > static_cast<uint64_t>(std::max(views_begun_, plan_.views) + plan_.longest_gap());
}

/// A frame counter may run on while the belt stands. That is a pause, and no gap.
bool Assembler::table_has_stood() const noexcept {
  return std::abs(plan_.unwrapped_mm(jumped_.frame.pose.z_mm, table_mm_) - table_mm_) <= plan_.longest_move_mm();
}

bool Assembler::has_ended(uint32_t scan) const noexcept {
  return std::ranges::find(ended_scans_, std::optional(scan)) != ended_scans_.end();
}

}  // namespace tomoloop
