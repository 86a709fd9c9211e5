from rclpy.validate_full_topic_name import validate_full_topic_name

from qdsmds_ros.core.base.names import legal_name, target_frame

IDS = ['7', '007', 'a-b', 'a_b', 'a:b', 'a b', 'a__b', '_a', 'a_', 'ü', 'ö', '/', '~', 'x' * 300]


def test_any_id_gives_a_legal_topic_and_no_two_merge():
    ids = [*IDS, *[legal_name(name) for name in ('a-b', 'ü')]]  # even ids that look escaped
    frames = [target_frame(name) for name in ids]
    assert len(set(frames)) == len(ids)
    assert all(validate_full_topic_name(f'/{frame}/pose') for frame in frames)


def test_a_plain_id_stays_as_typed():
    assert [target_frame(name) for name in ('007', '123E5', 'cart_2')] == [
        'target_007',
        'target_123E5',
        'target_cart_2',
    ]
