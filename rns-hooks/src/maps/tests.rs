use super::*;

#[test]
fn a_full_map_evicts_the_entry_used_longest_ago_and_never_an_operators() {
    let mut maps = Maps::default();
    let name = "m".parse().unwrap();
    maps.pin(&name, b"operator", b"x", None).unwrap();
    maps.set(0, b"a", b"1", None, 2).unwrap();
    maps.set(0, b"b", b"2", None, 2).unwrap();
    maps.read(0, b"a").unwrap();
    maps.set(0, b"c", b"3", None, 2).unwrap();
    assert_eq!(maps.read(0, b"b"), None);
    assert_eq!(maps.set(0, b"operator", b"y", None, 2), Err(MapError::Pinned));
    assert_eq!(maps.delete(0, b"operator"), Err(MapError::Pinned));
    let keys: Vec<_> = maps.page("m", 0, 10).0.into_iter().map(|entry| entry.key).collect();
    assert_eq!(keys, [&b"operator"[..], b"c", b"a"]);
    assert_eq!(maps.summaries()[0].evicted, 1);
}

#[test]
fn an_expired_entry_is_gone_and_its_sum_starts_again() {
    let mut maps = Maps::default();
    maps.open(&"m".parse().unwrap());
    assert_eq!(maps.add(0, b"k", 5, Some(Duration::ZERO), 2), Ok(5));
    assert_eq!(maps.read(0, b"k"), None);
    assert_eq!(maps.add(0, b"k", 2, None, 2), Ok(2));
    assert_eq!(maps.add(0, b"k", i64::MAX, None, 2), Ok(i64::MAX));
}

#[test]
fn maps_take_half_of_the_room_that_is_left_and_give_all_of_it_back() {
    let room = Room::new(1 << 20);
    let mut maps = Maps::new(&room);
    let name = "m".parse().unwrap();
    maps.open(&name);
    for number in 0..20_000_usize {
        let key = [&number.to_le_bytes()[..], &[0; 56][..number % 57]].concat();
        maps.set(0, &key, &[0; 128][..number % 129], None, usize::MAX).unwrap();
        match number % 7 {
            0 => _ = maps.add(0, &key, 1, None, usize::MAX).unwrap(),
            1 => _ = maps.delete(0, &key).unwrap(),
            2 => maps.set(0, &key, &[0; 100], None, usize::MAX).unwrap(),
            3 => {
                maps.pin(&name, &key, b"", None).unwrap();
                maps.remove("m", &key);
            }
            _ => {}
        }
    }
    assert!((500_000..530_000).contains(&room.used()), "{}", room.used());
    assert!(maps.summaries()[0].evicted > 10_000);
    drop(maps);
    assert_eq!(room.used(), 0);
}
