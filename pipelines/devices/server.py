"""Hands out user keys, and appends the records that devices upload to a JSON Lines file.

python server.py --key-file master.key --uploads uploads.jsonl [--port 8000]

It needs `pip install fastapi uvicorn`. It has NO SIGN-IN, so it binds to loopback.
"""

import argparse
import json
import os
from pathlib import Path
from typing import Annotated

import uvicorn
from fastapi import Body, Cookie, Depends, FastAPI, Response
from fastapi.middleware.trustedhost import TrustedHostMiddleware
from fastapi.responses import FileResponse

from dpset_beam import DpsetError, read_key, user_key

HERE = Path(__file__).parent
ENCODER = HERE.parents[1] / "readers/js/encoder.mjs"


def signed_in_user(user: Annotated[str, Cookie(pattern=r"^\w{1,64}$")] = "ada") -> str:
    """REAL SIGN-IN GOES HERE. This believes a cookie, so anyone can be anyone."""
    return user


User = Annotated[str, Depends(signed_in_user)]


def create_app(master_key: bytes, uploads: Path) -> FastAPI:
    app = FastAPI()
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost"])

    @app.get("/")
    def page() -> FileResponse:
        return FileResponse(HERE / "index.html")

    @app.get("/encoder.mjs")
    def encoder() -> FileResponse:
        return FileResponse(ENCODER, media_type="text/javascript")

    @app.get("/identity")
    def identity(user: User, response: Response) -> dict[str, str]:
        response.headers["Cache-Control"] = "no-store"
        return {"user": user, "userKey": user_key(master_key, user)}

    @app.post("/uploads", status_code=204)
    def upload(
        user: User,
        period: Annotated[str, Body(pattern=r"^\d{4}-\d\d-\d\d$")],
        encoding: Annotated[str, Body(max_length=250_000)],
    ) -> None:
        # The user comes from the sign-in, never from the body. `dpset collect` checks the rest.
        line = json.dumps({"user": user, "period": period, "encoding": encoding}) + "\n"
        with uploads.open("ab", buffering=0) as file:  # One write, so that lines cannot mix.
            file.write(line.encode())
            os.fsync(file.fileno())

    return app


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--key-file", required=True)
    parser.add_argument("--uploads", type=Path, required=True)
    parser.add_argument("--port", type=int, default=8000)
    args = parser.parse_args()
    if not ENCODER.is_file():
        parser.error(f"{ENCODER} is missing; in a copy of this file, point ENCODER at encoder.mjs")
    try:
        app = create_app(read_key(args.key_file), args.uploads)
        args.uploads.touch()
    except (DpsetError, OSError) as error:
        parser.error(str(error))
    uvicorn.run(app, host="127.0.0.1", port=args.port, access_log=False)


if __name__ == "__main__":
    main()
