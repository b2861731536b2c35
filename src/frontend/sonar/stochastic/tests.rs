use super::*;
use crate::frontend::sonar::Circle;
use crate::geometry::random::Random;

fn point(map: &StochasticMap, number: usize) -> Vector2<f64> {
    let Some(Feature::Point(point)) = map.feature(number) else { panic!("{number} is no point") };
    point
}

/// Leonard's tables 1 to 3: real returns from a bobber and a triangle in a tank, whose places the authors also measured.
#[test]
fn the_returns_of_the_tank_experiment_map_the_triangle_and_place_the_second_robot() {
    let (mut map, mut last) = (StochasticMap::new(4), Vector2::zeros());
    let stops = [[0.0, 0.0], [0.0045, 0.4992], [-0.0399, 1.7637], [-0.0235, 2.537]].map(Vector2::from);
    for stop in stops {
        map.advance(
            &Uncertain2::exactly(Pose2::new(stop.x - last.x, stop.y - last.y, 0.0))
                .widened(0.02 * (stop - last).norm(), 0.0),
        );
        (last, _) = (stop, map.remember());
    }
    let circle = |(vantage, range): (usize, f64)| Circle::new(stops[vantage], range);
    let clue = |(vantage, range): (usize, f64)| Clue::Range { vantage, sensor: Vector2::zeros(), range, sigma: 0.03 };
    let apart = |other: usize, range: f64| Clue::Apart { other, range, sigma: 0.001 + 0.03 * range.min(1.0) };
    let [bobber, lower] = [[(0, 1.0036), (3, 2.7205)], [(0, 1.8058), (3, 1.4192)]].map(|[a, b]| {
        map.add(Feature::Point(circle(a).crossings(&circle(b)).unwrap()[0]), &[clue(a), clue(b)]).unwrap()
    });
    let side = circle((2, 0.9504)).tangents(&Circle::new(point(&map, lower), 0.0)).unwrap()[1];
    let side_number = map.add(Feature::Line(side), &[clue((2, 0.9504)), apart(lower, 0.0)]).unwrap();
    let guess = side.crossings(&circle((1, 1.838))).unwrap()[1];
    let upper = map.add(Feature::Point(guess), &[clue((1, 1.838)), apart(side_number, 0.0)]).unwrap();
    for (number, measured) in [(bobber, [-1.0, 0.0]), (lower, [-1.0, 1.5]), (upper, [-1.0, 2.05])] {
        assert!((point(&map, number) - Vector2::from(measured)).norm() < 0.06, "{}", point(&map, number));
    }
    let guess =
        Circle::new(point(&map, bobber), 0.9773).crossings(&Circle::new(point(&map, lower), 1.7851)).unwrap()[0];
    let second = map.add(Feature::Point(guess), &[apart(bobber, 0.9773), apart(lower, 1.7851)]).unwrap();
    assert!((point(&map, second) - Vector2::new(-2.0, 0.0)).norm() < 0.06, "{}", point(&map, second));
    assert!(map.covariance(second).unwrap().trace() > map.covariance(bobber).unwrap().trace());
}

#[test]
fn the_robot_and_a_point_are_as_far_off_as_the_filter_says() {
    let (mut random, mut totals, runs) = (Random::new(19, &[]), [0.0; 2], 300);
    let features =
        [Feature::Point(Vector2::new(1.0, 1.5)), Feature::Line(Line { through: Vector2::new(0.5, -1.0), angle: -1.5 })];
    for _ in 0..runs {
        let (mut map, mut truth, step) = (StochasticMap::new(6), Pose2::IDENTITY, Pose2::new(0.25, 0.0, 0.02));
        let (mut clues, sensor) = ([Vec::new(), Vec::new()], Vector2::new(0.2, 0.1));
        for round in 0..14 {
            truth = truth * step * Pose2::new(random.normal(0.01), random.normal(0.01), random.normal(0.005));
            map.advance(&Uncertain2::exactly(step).widened(0.01, 0.005));
            let vantage = map.remember();
            for (number, (feature, clues)) in features.iter().zip(&mut clues).enumerate() {
                clues.push(Clue::Range {
                    vantage,
                    sensor,
                    range: feature.seen_from(&truth.apply(&sensor)).0 + random.normal(0.02),
                    sigma: 0.02,
                });
                match round {
                    5 => assert_eq!(map.add(*feature, clues).unwrap(), number),
                    6.. => map.update(number, &clues[round..]).unwrap(),
                    _ => {}
                }
            }
        }
        assert!(map.update(0, &clues[0]).is_err());
        let miss = point(&map, 0) - Vector2::new(1.0, 1.5);
        totals[0] += map.robot().disagreement(&Uncertain2::exactly(truth)) / f64::from(runs);
        totals[1] += miss.dot(&(map.covariance(0).unwrap().try_inverse().unwrap() * miss)) / f64::from(runs);
    }
    assert!((totals[0] - 3.0).abs() < 0.45 && (totals[1] - 2.0).abs() < 0.4, "{totals:?}");
}

#[test]
fn two_walls_give_a_corner_and_only_true_duplicates_fuse() {
    let mut map = StochasticMap::new(1);
    let vantage = map.remember();
    let mut wall = |angle: f64, range: f64| {
        let line = Line { through: heading(angle) * range, angle };
        let clues =
            [-1.0, 1.0].map(|along| Clue::Range { vantage, sensor: line.at(along) - line.through, range, sigma: 0.02 });
        (map.add(Feature::Line(line), &clues).unwrap(), line)
    };
    let [ahead, left, again, further] = [wall(0.0, 2.0), wall(FRAC_PI_2, 3.0), wall(0.01, 2.02), wall(0.0, 2.3)];
    assert!(!map.fuse(ahead.0, further.0) && !map.fuse(ahead.0, left.0) && map.fuse(ahead.0, again.0));
    let on = [ahead.0, left.0].map(|other| Clue::Apart { other, range: 0.0, sigma: 0.001 });
    let corner = map.add(Feature::Point(ahead.1.corner(&left.1).unwrap()), &on).unwrap();
    assert!(corner == 3 && (point(&map, corner) - Vector2::new(1.995, 3.0)).norm() < 0.005, "{}", point(&map, corner));
}

/// Leonard's tables 4 and 5: nine real returns in a box, of which each but the first two builds on an earlier feature.
#[test]
fn the_returns_of_the_box_experiment_map_its_corners_as_a_chain_of_composites() {
    let returns = [
        [0.0058, 0.0002, 1.5486],
        [1.1949, 0.5997, 2.0303],
        [1.1949, 0.5997, 0.8706],
        [1.1998, 0.0044, 1.8202],
        [1.1990, 0.1490, 1.4352],
        [0.0004, 0.5950, 1.3806],
        [1.1995, 0.0063, 0.6280],
        [1.1949, 0.5997, 1.1788],
    ];
    let circles = returns.map(|[x, y, range]| Circle::new(Vector2::new(x, y), range));
    let mut map = StochasticMap::new(1);
    let vantage = map.remember();
    let clue =
        |nth: usize| Clue::Range { vantage, sensor: circles[nth].centre, range: circles[nth].radius, sigma: 0.03 };
    let on = |other: usize| Clue::Apart { other, range: 0.0, sigma: 0.001 };
    let first = map.add(Feature::Point(circles[0].crossings(&circles[1]).unwrap()[0]), &[clue(0), clue(1)]).unwrap();
    // From the first corner, each way round: a wall, the next corner, and the next wall.
    let [(second, right), (third, bottom)] = [([2, 4, 6], 1), ([3, 5, 7], 0)].map(|([near, corner, far], side)| {
        let wall_from = |map: &mut StochasticMap, corner: usize, echo: usize| {
            let line = circles[echo].tangents(&Circle::new(point(map, corner), 0.0)).unwrap()[side];
            (map.add(Feature::Line(line), &[clue(echo), on(corner)]).unwrap(), line)
        };
        let (wall, line) = wall_from(&mut map, first, near);
        let guess = line.crossings(&circles[corner]).unwrap()[side];
        let corner = map.add(Feature::Point(guess), &[clue(corner), on(wall)]).unwrap();
        (corner, wall_from(&mut map, corner, far))
    });
    let fourth = map.add(Feature::Point(right.1.corner(&bottom.1).unwrap()), &[on(right.0), on(bottom.0)]).unwrap();
    let measured = [[-0.624, 1.4153], [1.7652, 1.4153], [-0.624, -0.555], [1.7652, -0.555]];
    for (number, measured) in [first, second, third, fourth].into_iter().zip(measured) {
        assert!((point(&map, number) - Vector2::from(measured)).norm() < 0.12, "{}", point(&map, number));
    }
}
