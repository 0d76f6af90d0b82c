package api

import "pollard/device"

// RecentFrames returns the latest frames of all lines, oldest first.
const RecentFrames Control[None, []device.Frame] = "recent-frames"
