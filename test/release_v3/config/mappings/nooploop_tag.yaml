# Nooploop LinkTrack, as a tag reports: the range to anchors 0 to 7, and zero for an unused one.
type: nlink_parser/msg/LinktrackTagframe0
topic: nlink_linktrack_tagframe0
target: id
range: dis_arr[]
