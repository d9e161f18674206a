import blake3
import pytest

from dpset_beam import InputError, MasterKeyError, user_key
from tests import oracle
from tests.support import KEY


def test_it_holds_the_key_id_and_the_users_key_but_not_the_master_key():
    name, key_id, secret, _ = user_key(KEY, "ada").split(".")
    assert (name, int(key_id, 16)) == ("dpset-user-1", oracle.key_id(KEY))
    assert secret == blake3.blake3(b"ada", key=KEY).hexdigest()


def test_it_takes_a_key_by_reference_and_an_id_in_any_form(key_file):
    assert {user_key(key_file, user) for user in (42, "42", b"42", " 42\n")} == {user_key(KEY, 42)}


@pytest.mark.parametrize("user", [None, "", " ", float("nan"), b"\xff"])
def test_it_refuses_what_is_no_user(user):
    with pytest.raises(InputError, match="user id"):
        user_key(KEY, user)


@pytest.mark.parametrize("key", [None, b"short", KEY.hex()])
def test_it_refuses_what_is_no_master_key(key):
    with pytest.raises(MasterKeyError):
        user_key(key, "ada")
