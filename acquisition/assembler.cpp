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
      planned_views_(scanner.trajectory.views),
      // The longest gap that is believed. A lost turn still has slices to publish, so one wild frame number must not
      // announce millions.
      longest_gap_(static_cast<int64_t>(20 * scanner.trajectory.views_per_turn()) + kViewWindow),
      may_drop_(scanner.runtime.overflow == Overflow::drop),
      sink_(sink),
      counts_(past.counts),
      ended_scans_(past.ended_scans),
      scans_(past.scans) {
  for (Partial& partial : views_) partial.has_row.resize(detector_.sent_rows());
  for (Partial& partial : references_) partial.has_row.resize(detector_.sent_rows());
}

Rejection Assembler::push(std::span<const std::byte> header, std::span<const std::byte> pixels) noexcept {
  RowHeader fields;
  verdict_ = Rejection::none;
  dropped_last_ = false;
  const Rejection fault = decode(header, pixels.size(), detector_, fields);
  const bool foreign = !open_ || fields.scan != counts_.scan;
  if (fault != Rejection::none) {
    reject(fault);
  } else if (fields.kind == MessageKind::begin) {
    on_begin(fields);
  } else if (foreign && (!fields.carries_rows() || has_ended(fields.scan))) {
    reject(Rejection::stale_scan);
  } else {
    if (foreign) open(fields.scan);
    switch (fields.kind) {
      case MessageKind::abort: close(ScanEnding::abort); break;
      case MessageKind::end: on_end(fields); break;
      case MessageKind::projection: on_projection(fields, pixels); break;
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
  close(ScanEnding::superseded);
  open_ = true;
  saw_begin_ = false;
  next_view_ = views_begun_ = 0;
  announced_.reset();
  recent_references_ = {};
  counts_.scan = scan;
  counts_.views_expected = planned_views_;
  sink_.begin_scan(scan);
}

void Assembler::close(ScanEnding ending) noexcept {
  if (!open_) return;
  release_views_before(views_begun_);
  while (reference_count_ > 0) release_reference();
  counts_.ending = announced_ && ending != ScanEnding::abort ? ScanEnding::end : ending;
  counts_.views_expected = std::max({planned_views_, views_begun_, announced_.value_or(0)});
  sink_.end_scan(counts_);
  ended_scans_[scans_++ % ended_scans_.size()] = counts_.scan;
  open_ = false;
  counts_ = {};
}

void Assembler::on_begin(const RowHeader& header) noexcept {
  // The open scan's own begin may be late or repeated. After projections, it means that the sender started over.
  const bool same_scan = open_ && header.scan == counts_.scan;
  if (!same_scan || (views_begun_ > 0 && (saw_begin_ || views_begun_ > kLeadingViews))) {
    open(header.scan);
  } else if (saw_begin_) {
    ++counts_.messages_duplicate;
  }
  saw_begin_ = true;
}

void Assembler::on_end(const RowHeader& header) noexcept {
  if (announced_) {
    ++counts_.messages_duplicate;
  } else if (header.frame > static_cast<uint64_t>(planned_views_) && is_far_ahead(header.frame)) {
    reject(Rejection::frame_number);
    close(ScanEnding::abort);
  } else {
    announced_ = static_cast<int64_t>(header.frame);
  }
}

void Assembler::on_projection(const RowHeader& header, std::span<const std::byte> pixels) noexcept {
  const auto view = static_cast<int64_t>(header.frame);
  if (planned_views_ > 0 ? view >= planned_views_ : is_far_ahead(header.frame)) {
    reject(Rejection::frame_number);
  } else if (view < next_view_) {
    const bool repeated = static_cast<size_t>(next_view_ - view) <= kHistory && was_received_[view % kHistory];
    ++(repeated ? counts_.messages_duplicate : counts_.messages_late);
  } else {
    release_views_before(view - kViewWindow + 1);
    views_begun_ = std::max(views_begun_, view + 1);
    Partial& partial = views_[view % kViewWindow];
    if (!partial.started) start(partial, header);
    dropped_last_ = partial.frame.pixels == nullptr;
    add_rows(partial, header, pixels);
  }
}

void Assembler::on_reference(const RowHeader& header, std::span<const std::byte> pixels) noexcept {
  const auto kind = static_cast<FrameKind>(header.kind);
  const auto index = static_cast<int64_t>(header.frame);
  for (int n = 0; n < reference_count_; ++n) {
    if (reference(n).frame.kind == kind && reference(n).frame.index == index) {
      add_rows(reference(n), header, pixels);
      return;
    }
  }
  if (!recent_references_[kind == FrameKind::flat ? 1 : 0].insert(index)) {
    ++counts_.messages_duplicate;
    return;
  }
  if (reference_count_ == kReferenceWindow) release_views_before(reference(0).before_view);
  if (reference_count_ == kReferenceWindow) release_reference();
  Partial& partial = reference(reference_count_++);
  start(partial, header);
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
                   .pixels = slot};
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
  const int64_t awaited = planned_views_ > 0 ? std::min(*announced_, planned_views_) : *announced_;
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
  return view > static_cast<uint64_t>(std::max(views_begun_, planned_views_) + longest_gap_);
}

bool Assembler::has_ended(uint32_t scan) const noexcept {
  return std::ranges::find(ended_scans_, std::optional(scan)) != ended_scans_.end();
}

}  // namespace tomoloop
