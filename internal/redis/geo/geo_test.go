package geo

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// The expected figures are what Redis 7.0.15 replies.
func TestAgreesWithRedis(t *testing.T) {
	palermo, catania := Point{13.361389, 38.115556}, Point{15.087269, 37.502669}
	stored := FromScore(palermo.Score())
	text := stored.Text()
	got := fmt.Sprintf("%.0f %.17f %.17f %s %.4f", palermo.Score(), stored.Longitude, stored.Latitude, text[:], Distance(stored, FromScore(catania.Score())))
	if want := "3479099956230698 13.36138933897018433 38.11555639549629859 sqc8b49rny0 166274.1516"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestCoverHoldsEveryPointOfAnArea(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	around := func(limit float64) float64 { return (2*random.Float64() - 1) * limit }
	checked := 0
	for range 20_000 {
		meters := math.Pow(10, 1+5*random.Float64())
		area := Area{Center: Point{around(180), around(65)}, HalfWidth: meters, HalfHeight: meters}
		if area.Rectangular = random.IntN(2) == 0; area.Rectangular {
			area.HalfHeight *= random.Float64()
		}
		near := Point{math.Remainder(area.Center.Longitude+around(meters/50_000), 360), area.Center.Latitude + around(meters/100_000)}
		score := near.Score()
		if _, inside := area.Locate(FromScore(score)); !inside {
			continue
		}
		checked++
		if !slices.ContainsFunc(area.Cover(), func(r ScoreRange) bool { return r.Min <= score && score < r.Max }) {
			t.Fatalf("%+v is in %+v, but not in its cover", near, area)
		}
	}
	if checked < 1000 {
		t.Errorf("only %d points fell inside", checked)
	}
}
