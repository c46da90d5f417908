#pragma once

#include "rt/engine.hpp"

// Every JSON object that the loop sends or prints, each as one line. docs/protocol.md describes them.

namespace tomoloop {

/// Empty where a socket is off.
struct Endpoints {
  std::string rows;
  std::string slices;
  std::string control;
};

std::string ready_event(const Endpoints& endpoints);
std::string scan_event(const ScanReport& report);
std::string slice_header(uint32_t scan, const SliceInfo& info, const Volume& volume);

/// The reply to any bytes that arrive on the control socket.
std::string control_reply(std::string_view request, const EngineStatus& status, const Backend& backend);

}  // namespace tomoloop
