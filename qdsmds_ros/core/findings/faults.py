"""Everything that can be found wrong, in the words that node, command line and library share."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass, replace

_NAMES_KEPT = 10
_BOX = "set 'bounds' or 'height', whichever is not set yet"


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong, or that a user should know."""

    kind: str  # a name that later releases keep
    cause: str
    place: str  # anchors or tags; empty for the whole site
    mend: str
    anchors: tuple[str, ...]
    count: int  # how often it happened; zero for a state that lasts
    warning: bool  # otherwise it needs no action

    def __str__(self) -> str:
        """Return all of it in one line."""
        count = f'{self.count} x ' if self.count else ''
        named = self.place in self.cause or self.kind == 'swapped'
        place = '' if named else f' ({self.place})'
        return f'{count}{self.cause}{place}; {self.mend}'


class Fault(enum.Enum):
    """A cause and its mend. `{place}` and `{detail}` are filled in, or else appended."""

    # Mistakes of installation, which explain most other faults.
    GEOGRAPHIC = (
        'the site is {detail} m wide, so its anchors look like latitude and longitude',
        'give x and y in metres, from an origin nearby',
    )
    RANGE_UNIT = (
        'the ranges fit the site only if they are in {detail}',
        'send metres, or name that unit in the heading or the mapping',
    )
    DIFFERENCE_UNIT = (
        'the range differences fit the site only if they are in {detail}',
        'send metres, or name that unit in the heading or the mapping',
    )
    FLIPPED = (
        'the range differences have the wrong sign',
        'send the distance to the anchor less that to its reference, or exchange those two ids',
    )
    ANCHOR_UNIT = (
        "the measurements fit only if the anchors' positions are in {detail}",
        "give metres, or name that unit in the file's headings",
    )
    DEGREES = (
        'the angles are in degrees',
        'send radians, or name the unit deg in the heading or the mapping',
    )
    CLOCKWISE = (
        'the azimuth runs clockwise',
        "add or remove its 'sign: -1' in a mapping; with 'angles: polar', also add 180 degrees "
        "to the anchor's roll",
    )
    DOWNWARD = (
        'the elevation runs downwards',
        "add or remove its 'sign: -1' in a mapping; with 'angles: polar', that of the azimuth",
    )
    UPSIDE_DOWN = '{place} looks upside down', 'add 180 degrees to its roll, or calibrate'
    SWAPPED = 'the ids of anchors {detail} look swapped', 'exchange them in the anchors file'
    MOVED = '{place} has moved, or is listed wrongly: {detail}', 'measure its position again'
    TURNED = '{place} is turned by about {detail} degrees', 'check its mount, or calibrate'
    UNEQUAL_OFFSETS = (
        'the anchors have range offsets that differ, from about {detail}',
        "calibrate, to find each one's range_offset",
    )
    PLACE_OR_OFFSETS = (
        'either the anchors have range offsets that differ, or one is listed wrongly',
        'measure where each that is named hangs, and calibrate if the file is right',
    )
    FLAT = (
        'the anchors are listed with no z, but are not level with the tags: {detail}',
        'give each anchor its z',
    )
    HEIGHT = "the measurements contradict 'height': {detail}", 'correct it, or leave it out'
    BOUNDS = "the measurements contradict 'bounds': {detail}", 'widen them, or leave them out'
    DISAGREEMENT = (
        'the measurements disagree: {detail}',
        "check the anchors' poses, ids and line of sight",
    )
    SEPARATE_CLOCKS = (
        "the anchors' times never overlap: {detail}",
        "if they heard the tag together, put them on one clock or add 'clock: anchor' to the "
        "mapping's time; otherwise too few anchors hear it at a time",
    )
    EARLY = (
        'range far below zero: the radio locks on false early edges, so other ranges read short',
        "shorten those links, or drop ranges of poor quality with 'where' in a mapping",
    )

    # The state of anchors and tags.
    BIASED = '{place} is biased: {detail}', 'check its place and its mount, and calibrate'
    CLOCK_OFFSET = (
        'the clock of {place} is off: {detail}',
        'check its synchronization, its place and its line of sight, and calibrate',
    )
    REJECTED = '{detail} of the samples rejected', 'check its pose, its id and its line of sight'
    SILENT = 'silent {place}, although tags are in reach', 'check its power, its id and its topic'
    LOST = 'lost {place}', 'if it has not left, check its battery and the coverage'
    UNDERDETERMINED = (
        'tag not located: too few anchors at a time, or too few quantities',
        "add anchors, or set 'height' or 'floors' if neither is set yet",
    )
    AMBIGUOUS = 'several places fit, and the covariance covers them', _BOX
    ASSUMED = 'a mirror image fits as well, so the side was assumed', f'if it is wrong, {_BOX}'
    NO_HEIGHT = (
        'the links give no height, so a usual one was assumed',
        "set 'height' if it is known",
    )
    BEHIND = (
        'a tag is behind an array, which reports it as in front; the angle was mirrored back',
        'turn the array towards the tags, if they are often there',
    )
    OFFSET = (
        "a tag's ranges share an offset, which is being corrected",
        "calibrate the modules' antenna delays to have it right from the start",
    )
    SCALE = (
        "a tag's ranges are off by a share of their length, which is being corrected",
        'calibrate to have it right from the start',
    )

    # Tags that locate each other.
    UNANCHORED = (
        'tag not located: its group hears too few anchors',
        'bring the group within reach of three anchors, or of one with an array',
    )
    FEW_LINKS = (
        'tag not located: too few links',
        "give it three neighbours that are located, or four if 'height' is not set",
    )
    FOLDABLE = (
        'tag not located: its links allow it, or its part of the group, more than one place',
        'add links to located tags or anchors on other sides of it',
    )
    LARGE_GROUP = (
        'a group has over {detail} tags, so the links between them are not used',
        'split the site between localizers that each hear fewer tags',
    )
    OWN_PEER = 'a tag measures itself', 'leave such rows out, or mend the id'

    # Input that was not used as it came.
    MALFORMED = 'malformed message', 'mend the driver or the mapping'
    STRAY_LINE = 'stray line skipped', 'if it holds measurements, mend the mapping'
    UNKNOWN_ANCHOR = 'unknown anchor', 'add it to the anchors file, or mend its id'
    UNPLACED = 'anchor has no pose in the file, and no frame on /tf_static', 'give it one'
    NO_ID = 'no target id', 'leave such points out'
    EMPTY = 'nothing measured (all NaN)', 'leave such points out'
    RANGE = 'zero or negative range', 'send NaN for a range that was not measured'
    LONG_RANGE = (
        'range infinite or over max_range (millimetres instead of metres?)',
        "send metres, or raise 'max_range'",
    )
    ANGLE = 'angle infinite or too large (degrees instead of radians?)', 'send radians'
    UNKNOWN_REFERENCE = (
        'range difference with an unknown reference',
        "give another anchor's id as its reference",
    )
    OWN_REFERENCE = 'range difference of an anchor with itself', 'leave such rows out'
    LONG_DIFFERENCE = (
        'range difference longer than the distance between its anchors',
        "if that is frequent, check its unit, and the anchors' clocks and positions",
    )
    UNSYNCHRONIZED = (
        "arrival left out, as its clock cannot be compared with another anchor's",
        "give the mapping a 'sync' that the anchors hear, or 'speed: 343' for the speed of sound",
    )
    UNUSED_DIFFERENCE = 'range difference left out', 'a survey uses only ranges and angles'
    STALE = (
        'stale value, repeated exactly although it was noisy, and left out',
        'check the line of sight, or poll no faster than the device measures',
    )
    ZERO_ANGLE = (
        'angle of exactly zero, taken as not measured',
        "keep tags in the array's view, or drop the angle with 'null' in a mapping",
    )
    CLIPPED = (
        'value clipped to the same limit again and again, taken as not measured',
        "keep tags in the anchor's view; one that needs the value has no pose meanwhile",
    )
    NO_ANSWER = (
        'fixed range of {detail}, taken as "no answer"',
        'nothing is to be done if the tag was out of reach',
    )
    DUPLICATE = 'duplicate', 'send each measurement once'
    STAMP = 'stamp far in the past or future', 'synchronize the clocks'
    CLOCK = (
        'stamp zero or from a wrong clock, so the time of receipt was used',
        'synchronize the clocks, or set stamps:=receipt',
    )
    LATE = 'stamp older than the window', "synchronize the clocks, or widen 'window'"
    STRAY_STAMP = 'stamp far from all others', 'remove or correct those rows'
    TIME_JUMP = (
        'time jumped back, so all tags were cleared',
        'nothing is to be done if a clock restarted or a bag looped',
    )

    # Devices on ports and brokers.
    NO_PORT = 'no such port', 'plug the device in, or look for its name in /dev/serial/by-id'
    PORT_DENIED = (
        'no permission to open the port',
        "join its group, usually with 'sudo usermod -aG dialout $USER', and log in again",
    )
    PORT_BUSY = 'the port is in use', 'close the other program that reads it'
    UNREACHABLE = 'cannot connect', 'check the address, and that its server or device is running'
    LOGIN = (
        'the broker refused the login',
        'write mqtt://USER@HOST/TOPIC, and set QDSMDS_MQTT_PASSWORD or QDSMDS_MQTT_PASSWORD_FILE',
    )
    DISCONNECTED = 'connection lost', 'check the cable or the server; it is reopened by itself'
    GARBLED = 'what comes is not text', "give the device's own rate as 'baud' in a mapping"
    SILENT_DEVICE = (
        'silent device',
        "check its power and that tags and anchors are in reach, or give a mapping with 'start'",
    )
    TOO_MANY_SENDERS = 'sender refused at the limit of {detail}', 'listen on a second port too'
    UNFIT_LINES = 'no line fits the mapping', 'choose another preset, or mend the mapping'

    # The node and its surroundings.
    TOO_MANY_TAGS = 'new tag refused at the limit of max_targets', 'filter the ids, or raise it'
    OVERFLOW = 'buffer limit reached', "check /clock, or raise 'rate'"
    OVERRUN = 'tick overran its period, so the next was skipped', ''  # the node adds the mend
    LAG = (
        'measurements come much faster than ticks',
        "if that matters, raise 'rate', or set the node's 'pose_rate', which costs less",
    )
    BACKLOG = (
        'backlog: messages waited up to {detail}',
        'free a core, or send several tags in each message',
    )
    DROPPED = 'message lost', 'free a core, check the network, or send several tags in each'
    NO_PUBLISHER = 'nothing publishes measurements', 'check the topics, namespace and domain'
    RIVAL = 'a second localizer publishes on {detail}', "stop one, or give each a 'shard'"
    SHARED_FRAMES = 'another localizer publishes the same frames', "give each a 'frame_prefix'"
    PAUSED = '/clock is paused or missing', 'play the bag with --clock, or unset use_sim_time'
    BODY = 'body never located', 'check the ids of its tags in the bodies file'
    HEADING = "the robot's heading is not known yet", 'drive it a metre or two'
    INITIAL_POSE = 'initialpose refused', 'send a finite pose in the world frame'
    ODOMETRY = 'no usable odometry', "remap 'odom', and check its stamps and frames"
    BAD_ODOMETRY = 'odometry dropped', 'mend its driver, its frames or its clock'
    ODOMETRY_GAP = 'no odometry for {detail}', 'check its driver, and that a core is free for it'
    ODOMETRY_JUMP = (
        'the odometry jumped, and the robot is taken to have stood still',
        'unless its driver has restarted, give odometry that does not jump',
    )
    WHEELS_ALONE = (
        'the robot has been on its wheels alone for {detail}',
        'nothing is to be done if it soon hears anchors again',
    )
    ROBOT_LOST = (
        "the robot's pose is withheld, since its deviation is {detail}",
        "take it to where it hears more anchors, or raise 'max_robot_std'",
    )

    def finding(
        self,
        detail: str = '',
        anchors: Iterable[str] = (),
        tags: Iterable[str] = (),
        count: int = 0,
    ) -> Finding:
        """Put one case of this fault into words."""
        (cause, mend), anchors, tags = self.value, tuple(anchors), tuple(tags)
        place = f'anchor {listed(anchors)}' if anchors else f'tag {listed(tags)}' if tags else ''
        cause += ': {detail}' if detail and '{detail}' not in cause else ''
        cause = cause.format(place=place, detail=detail)
        return Finding(self.name.lower(), cause, place, mend, anchors, count, self not in _NOTICES)


_NOTICES = {
    Fault.ASSUMED,
    Fault.BEHIND,
    Fault.LAG,
    Fault.NO_HEIGHT,
    Fault.OFFSET,
    Fault.SCALE,
    Fault.STRAY_LINE,
}


def with_measuring_tags(finding: Finding, tags: Iterable[str]) -> Finding:
    """Say in a finding of unknown anchors that some of those are `tags`."""
    if finding.kind != 'unknown_anchor':
        return finding
    mend = f'set peers:=true if tags measure each other, since it is also a tag ({listed(tags)})'
    return replace(finding, mend=f'{mend}; otherwise {finding.mend}')


def listed(names: Iterable[str]) -> str:
    """Join the first few names, and say how many more there are."""
    names = list(names)
    more = f' and {len(names) - _NAMES_KEPT} more' if len(names) > _NAMES_KEPT else ''
    return ', '.join(name[:64] for name in names[:_NAMES_KEPT]) + more
