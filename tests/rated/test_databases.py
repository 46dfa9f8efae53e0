import shutil

import openpyxl
import pytest

from factory.basics.errors import FactoryError, UsageError
from factory.rated.databases import open_database
from factory.rated.layouts import read_ratings
from factory.storage import Location
from tests.support import public_data

CLEAN = "image,reference,distortion,dmos\nd/café 1.png,r.png,blur,1.5\nd/b.png,r.png,noise,20\n"


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


@pytest.fixture
def folder(tmp_path):
    touch(tmp_path, "d/café 1.png", "d/b.png", "r.png")
    return tmp_path


def opened(folder, content):
    (folder / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return open_database(str(folder / "t.csv")).images


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace("1.5", "1,5"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("1.5", '"1,5"'),
        "Study 3, spring; draft\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
        CLEAN.replace("image,reference", " Image , REFERENCE").replace("dmos", "DMOS"),
        CLEAN.replace("d/", ".\\D\\").replace(".png", ".BMP").replace("é", "e\u0301"),
        CLEAN.replace("\n", ",\r"),
    ],
)
def test_a_table_as_spreadsheets_save_it_reads_as_the_clean_one(folder, content):
    clean = opened(folder, CLEAN)
    assert [(r.image.name, r.opinion) for r in clean] == [("café 1.png", -1.5), ("b.png", -20)]
    assert opened(folder, content) == clean


def test_a_workbook_reads_as_the_clean_table(folder):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("scores")
    for row in (["Title"], [], *(line.split(",") for line in CLEAN.splitlines())):
        sheet.append([None, *row])
    sheet["E4"] = 1.5
    sheet["E5"] = 20
    book.save(folder / "t.xlsx")
    assert open_database(str(folder)).images == opened(folder, CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "line 2 is not UTF-8"),
        (CLEAN.replace("20", "n/a"), "line 3: dmos 'n/a' is not a number"),
        (CLEAN.replace("20", "nan"), "line 3: dmos 'nan' is not a number"),
        (CLEAN.replace("20", ""), "line 3: dmos is empty"),
        (CLEAN.replace("20", '"1,200"'), "other rows use a decimal point"),
        (CLEAN.replace("1.5", "1,5"), "line 2 has more cells"),
        (CLEAN.replace("distortion", "mos"), "both `mos` and `dmos`"),
        (CLEAN.replace("dmos", "rating"), "no header with the columns"),
        (CLEAN.replace("d/", "e/"), "0 of 2 images are present"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(folder, content, message):
    with pytest.raises(FactoryError, match=f"t.csv: .*{message}"):
        opened(folder, content)


def test_two_files_that_a_name_could_mean_are_not_guessed(folder):
    touch(folder, "d/b.jpg")
    assert opened(folder, CLEAN)[1].image.name == "b.png"
    with pytest.raises(FactoryError, match="could be"):
        opened(folder, CLEAN.replace("b.png", "b.bmp"))


def test_a_missing_image_is_not_replaced_by_its_reference_or_another_row(folder):
    touch(folder, "d/b.jp2")
    rows = "r.jpg,r.png,1", "d/b.webp,r.png,2", "d/b.jp2,r.png,3", "d/b.png,r.png,4"
    assert [r.opinion for r in opened(folder, "\n".join(["image,reference,mos", *rows]))] == [3, 4]


def test_a_table_without_a_direction_needs_one(folder):
    table = folder / "t.txt"
    table.write_text("dis_img_path,dis_type,ref_img_path,score\nd/b.bmp,AWGN,r.bmp,7\n")
    with pytest.raises(UsageError, match="does not say which scores are better"):
        open_database(str(table))
    assert open_database(f"{table}:lower").images[0].opinion == -7
    assert open_database(str(table), "higher").images[0].opinion == 7


@pytest.mark.parametrize(
    ("scores", "name", "files", "listed", "opinion"),
    [
        (
            "tid2013/mos_with_names.txt",
            "mos_with_names.txt",
            ["distorted_images/i01_01_1.bmp", "reference_images/i01.bmp"],
            3000,
            5.51429,
        ),
        (
            "csiq/csiq.beta.xlsx",
            "csiq.DMOS.xlsx",
            ["dst_imgs/AWGN/1600.AWGN.1.png", "src_imgs/1600.png"],
            866,
            -0.061989,
        ),
        (
            "kadid10k/kadid10k.DMOS.csv",
            "dmos.csv",
            ["images/I01_01_01.png", "images/I01.png"],
            10125,
            4.57,
        ),
        (
            "koniq10k/koniq10k_distributions_sets.csv",
            "koniq10k.csv",
            ["512x384/10004473376.jpg"],
            10073,
            77.38362,
        ),
    ],
)
def test_native_layouts(tmp_path, scores, name, files, listed, opinion):
    shutil.copy(public_data(f"scores/{scores}"), tmp_path / name)
    touch(tmp_path, *files)
    database = open_database(str(tmp_path))
    (rated,) = database.images
    assert (database.listed, rated.opinion) == (listed, pytest.approx(opinion, abs=1e-5))
    assert [file.url for file in rated[:2] if file] == [str(tmp_path / file) for file in files]


def test_every_repackaged_table_is_read_whole():
    tables = list(public_data("scores/tables").iterdir())
    assert len(tables) == 8
    for table in tables:
        ratings, _ = read_ratings(Location.of(table), {})
        assert len(ratings.rows) == len(table.read_text().strip().splitlines()) - 1
        assert ratings.higher_is_better is None
