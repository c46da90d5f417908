#pragma once

#include <atomic>

#include "rt/output.hpp"
#include "rt/output_names.hpp"

namespace tomoloop {

/// Writes each scan's slices to a file. An error ends that scan's file, and goes into its report.
class VolumeFile final : public Output {
 public:
  /// Throws InputError.
  VolumeFile(ScanFileNames names, Scanner scanner);

  /// Whether any scan's file has failed. For any thread.
  [[nodiscard]] bool has_failed() const noexcept { return has_failed_; }

  [[nodiscard]] const std::string& pattern() const noexcept { return names_.pattern(); }

  /// Names in the same folder, which replace no file. Throws InputError if `name` is more than a file's name.
  [[nodiscard]] ScanFileNames names_beside(const std::string& name) const;

  /// Between scans.
  void change_names(ScanFileNames names) { names_ = std::move(names); }

  void add_slice(uint32_t scan, const SliceInfo& info, std::span<const float> pixels) override;
  void end_scan(ScanReport& report) override;
  void change_scanner(const Scanner& scanner) override { scanner_ = scanner; }

 private:
  template <class Step>
  void attempt(Step step);

  ScanFileNames names_;
  Scanner scanner_;
  std::string error_;
  std::optional<PendingFile> file_;
  std::unique_ptr<VolumeWriter> writer_;
  std::atomic<bool> has_failed_ = false;
};

}  // namespace tomoloop
