#pragma once

#include "rt/live_engine.hpp"

// Every JSON object that the loop sends or prints, each as one line. docs/protocol.md describes them.

namespace tomoloop {

/// Empty where a socket is off.
struct Endpoints {
  std::string rows;
  std::string slices;
  std::string control;
  std::string http;
  std::string url;  ///< Of the page, with its token if it needs one.
};

std::string ready_event(const Endpoints& endpoints);
std::string scan_event(const ScanReport& report);
std::string slice_header(uint32_t scan, const SliceInfo& info, const Volume& volume);

/// The reply to any bytes that arrive on the control socket.
std::string control_reply(std::string_view request, const LiveStatus& status);

/// All that the page's health panel shows.
std::string health(const LiveStatus& status, const CorrectionTotals& totals);

}  // namespace tomoloop
